"""The gravity field by the dynamic method (Schwintzer et al. 1994).

A pass fits every arc in the present field, sums the arcs' reduced normal equations and solves
them. The next pass starts from that solution, with the weights that its residuals call for.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pygrav import progress
from pygrav.arrays import norm
from pygrav.errors import PygravError, warn
from pygrav.lake.runs import RunWriter
from pygrav.lake.store import Lake
from pygrav.methods.calibration import Calibration
from pygrav.methods.dynamic.arcs import Arc, load_arcs
from pygrav.methods.dynamic.fitting import estimate_noise, fitted, increased
from pygrav.methods.dynamic.options import DynamicOptions
from pygrav.methods.dynamic.output import Results
from pygrav.methods.dynamic.reduction import KAULA, Accumulator, OwnDegrees
from pygrav.methods.dynamic.setup import Setup
from pygrav.methods.dynamic.tracking import Reader
from pygrav.methods.dynamic.weights import Noise
from pygrav.methods.settings import MAX_DEGREE, Settings
from pygrav.solve.normals import Normals, require_room

# A step this small, in metres of geoid or in formal errors, leaves no error of linearisation.
_NEGLIGIBLE_STEP = 1e-5
_LINEAR_SIGMAS = 30.0
_GUARD_DEGREES = 10
# Of the forces that Kaula's rule expects from the omitted degrees, the share that shows them.
_SHOWS_OMISSION = 0.15


@dataclass(frozen=True)
class DynamicResult:
    """The normal equations of the last pass, and the entries of the run's record."""

    normals: Normals
    data: dict[str, int]
    groups: dict[str, dict[str, Any]]
    convergence: list[float]
    """The size of each pass's step over that of the first."""
    inputs: list[str]
    notes: list[str]


def estimate(
    lake: Lake, settings: Settings, options: DynamicOptions, run: RunWriter
) -> DynamicResult:
    """Iterate field and orbits until both stand still, and write the residuals through `run`."""
    if (
        options.eliminate_to is not None
        and not settings.degree < options.eliminate_to <= MAX_DEGREE
    ):
        raise PygravError(
            f"eliminate_to must be above the solved degree, {settings.degree}, and at most"
            f" {MAX_DEGREE}"
        )
    guard = options.guard_degrees
    highest = options.eliminate_to or settings.degree + (_GUARD_DEGREES if guard is None else guard)
    require_room((highest + 1) ** 2, 2)
    setup = Setup(
        satellites=settings.satellites,
        force_degree=max(highest, settings.reference.degree),
        background=settings.background,
        options=options,
        start=settings.start,
        end=settings.end,
        calibration=settings.calibration or Calibration(),
        empirical=settings.empirical,
        orbit_product=settings.orbit_product,
        ranging_product=settings.ranging_product,
    )
    reader = Reader(lake, setup)
    with progress.task("reading"):
        arcs = load_arcs(reader)
    if settings.reference_series.time_variable:
        _follow_reference(arcs, settings)
    passes = _Passes(arcs, setup, settings)
    normals = passes.converge()

    results = Results(passes.noise)
    with progress.task("residuals", len(arcs)) as advance:
        for fit in fitted(arcs, passes.field, setup, passes.noise):
            run.write_residuals(results.add(fit))
            advance()
    if options.orbits_out:
        results.write_orbits(options.orbits_out)
    return DynamicResult(
        normals.reduce(normals.labels[0] > settings.degree),
        dict(+reader.tally) | dict(results.counts),
        results.groups,
        [step / (passes.steps[0] or 1) for step in passes.steps],
        sorted(reader.sources),
        passes.notes + results.notes,
    )


def _follow_reference(arcs: list[Arc], settings: Settings) -> None:
    """Give each arc the departure of a time-variable reference from its mid-span value."""
    usual = settings.reference
    for arc in arcs:
        model = settings.reference_series.at(arc.events[len(arc.events) // 2])
        model = model.resized(usual.degree).rescaled(usual.gm, usual.radius)
        arc.variation = model.to_tide_system(usual.tide_system).vector - usual.vector


class _Passes:
    """The field and the weights, as they improve."""

    def __init__(self, arcs: list[Arc], setup: Setup, settings: Settings) -> None:
        self._arcs, self._setup, self._settings = arcs, setup, settings
        self._guard = setup.options.guard_degrees or 0
        self.field, self.noise = settings.reference, Noise(setup.options)
        self.steps: list[float] = []
        self.notes: list[str] = []

    def converge(self) -> Normals:
        """The normal equations of the first pass that another would not change."""
        estimate_noise(self._arcs, self.field, self._setup, self.noise)
        while True:
            normals, linear = self._pass()
            used, self.noise = self.noise.strict(), self.noise.strict()
            estimate_noise(self._arcs, self.field, self._setup, self.noise)
            last = len(self.steps) == self._setup.options.max_passes
            settled = self.steps[-1] < _NEGLIGIBLE_STEP or (linear and self.noise.close_to(used))
            if not last and self._needs_guard():
                self._guard = _GUARD_DEGREES
            elif settled or last:
                self.noise = used
                self._remark(settled)
                return normals
            del normals  # the next pass needs its memory

    def _pass(self) -> tuple[Normals, bool]:
        """Move to the next field. Also tells whether the step was small enough to be linear."""
        setup, settings, number = self._setup, self._settings, len(self.steps) + 1
        total = Accumulator(settings.degree + self._guard, setup.options.eliminate_to)
        own: list[tuple[Arc, OwnDegrees]] = []
        with progress.task(f"pass {number}", len(self._arcs)) as advance:
            for fit in fitted(self._arcs, self.field, setup, self.noise):
                if number == 1:
                    fit.arc.prefit = fit.solution.residuals
                    # The orbit has followed its data freely; the equations are those asked for.
                    if setup.options.process_noise is not None:
                        fit.solve(self.noise.strict())
                own.append((fit.arc, total.add(fit)))
                advance()
        normals = total.normals(self.field, settings.reference, above=settings.degree)
        solution = normals.solve(kaula=settings.kaula, towards=settings.reference)
        increments = solution.increments
        for arc, degrees in own:
            arc.own_field = degrees.given(increments)
        step = np.zeros((normals.degree + 1) ** 2)
        step[normals.index] = increments
        self.field = increased(self.field, step)
        self.steps.append(self.field.radius * float(np.linalg.norm(increments)))
        progress.note(
            f"pass {number}: the geoid moved by {self.steps[-1]:.3g} m, σ₀ {solution.sigma0:.3g}"
        )
        gain = float(increments @ normals.vector) / len(increments)
        return normals, gain < (_LINEAR_SIGMAS * solution.sigma0) ** 2

    def _needs_guard(self) -> bool:
        """Whether the unmodelled forces are as large as those of the omitted degrees would be."""
        options, degree = self._setup.options, self._settings.degree
        if self._guard or options.guard_degrees is not None or options.eliminate_to:
            return False
        n = np.arange(degree + 1, 2 * degree + 50)
        for arc in {arc.name: arc for arc in self._arcs}.values():
            radius = float(norm(arc.states[..., :3]).mean())
            gravity = self.field.gm / radius**2
            radial = gravity * (n + 1) * (self.field.radius / radius) ** n * KAULA / n**2
            band = degree * math.sqrt(gravity / radius) / (2 * math.pi)
            expected = math.sqrt((2 * n + 1) @ radial**2 / band)
            if self.noise[f"{arc.name} radial force"] > _SHOWS_OMISSION * expected:
                return True
        return False

    def _remark(self, settled: bool) -> None:
        degree = self._settings.degree
        if self._guard:
            self.notes.append(
                f"degrees {degree + 1} to {degree + self._guard} were estimated under Kaula's rule"
                " and eliminated, to keep their signal out"
            )
        for name in dict.fromkeys(
            m.name for arc in self._arcs for m in arc.members if not m.sensed
        ):
            if self._setup.empirical != "none":
                self.notes.append(
                    f"empirical accelerations stand in for an accelerometer on {name}"
                )
        if not settled:
            self.notes.append(
                f"field and weights had not settled after pass {len(self.steps)}, which moved the"
                f" geoid by {self.steps[-1]:.3g} m; raise max_passes"
            )
            warn(self.notes[-1])
