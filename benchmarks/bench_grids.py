"""A global 0.1° grid at degree 360, against pyshtools and ducc0; and reading such a model."""

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import ducc0
import numpy as np
import pyshtools

from pygrav.analysis.sites import ring_sums
from pygrav.analysis.synthesis import synthesize
from pygrav.formats.models import load_model

STEP = 0.1
# The Driscoll and Healy grid of this degree has 1801 × 3601 nodes, like ours.
GRID_DEGREE = round(90 / STEP) - 1


def best(work: Callable[[], object], repeats: int = 3) -> tuple[float, float]:
    """The least wall-clock and CPU seconds of a few calls."""
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    return tuple(np.min(times, axis=0))


def measure() -> str:
    model = load_model("EGM96")
    degree, coefficients = model.degree, np.array([model.c, model.s])
    sines = np.sin(np.radians(np.linspace(90, -90, 1801)))
    orders, degrees = np.triu_indices(degree + 1)
    complex_form = (model.c - 1j * model.s)[degrees, orders] * (-1.0) ** orders
    complex_form *= np.sqrt(4 * np.pi / np.where(orders > 0, 2, 1))

    def ours_on_sphere() -> np.ndarray:
        return ring_sums(model.vector, np.ones(1801), sines, 0.0, STEP, 3600)

    def shtools_on_sphere() -> np.ndarray:
        return pyshtools.backends.shtools.MakeGridDH(
            coefficients, lmax=GRID_DEGREE, lmax_calc=degree, sampling=2, extend=True
        )

    def ducc_on_sphere() -> np.ndarray:
        return ducc0.sht.synthesis_2d(
            alm=complex_form[None],
            spin=0,
            lmax=degree,
            geometry="CC",
            ntheta=1801,
            nphi=3600,
            nthreads=os.cpu_count(),
        )[0]

    def shtools_on_ellipsoid() -> object:
        return pyshtools.gravmag.MakeGravGridDH(
            coefficients,
            model.gm,
            model.radius,
            lmax=GRID_DEGREE,
            lmax_calc=degree,
            a=6378137.0,
            f=1 / 298.257223563,
            omega=7.292115e-5,
            extend=True,
        )

    ours = ours_on_sphere()
    np.testing.assert_allclose(ours, shtools_on_sphere()[:, :-1], rtol=1e-11)
    np.testing.assert_allclose(ours, ducc_on_sphere(), rtol=1e-11)

    scalar = best(shtools_on_sphere)
    pairs = [
        ("series on a sphere", best(ours_on_sphere), "pyshtools `MakeGridDH`", scalar),
        ("series on a sphere", best(ours_on_sphere), "ducc0 `synthesis_2d`", best(ducc_on_sphere)),
        (
            "`synthesize`: height anomaly on the ellipsoid",
            best(lambda: synthesize(model, "height_anomaly", grid=STEP)),
            "pyshtools `MakeGridDH`, on a sphere",
            scalar,
        ),
        (
            "`synthesize`: gravity disturbance on the ellipsoid",
            best(lambda: synthesize(model, "gravity_disturbance", grid=STEP)),
            "pyshtools `MakeGravGridDH`",
            best(shtools_on_ellipsoid, 2),
        ),
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.gfc")
        model.write(path)
        theirs = best(lambda: pyshtools.shio.read_icgem_gfc(str(path), errors="formal"))
        pairs.append(("reading an ICGEM file", best(lambda: load_model(path)), "pyshtools", theirs))

    lines = [
        "## Grids",
        "",
        "EGM96 to degree 360 on a global 0.1° grid (6.5 million nodes), best of three. pyshtools "
        "runs its Fortran code on one core; pygrav and ducc0 use all. Ratios above 1 favour "
        "pygrav. ducc0 is also pyshtools' optional backend for spheres; it has no ellipsoid.",
        "",
        "| work | pygrav (s) | peer | peer (s) | ratio | ratio of CPU time |",
        "|---|---|---|---|---|---|",
    ]
    lines += [
        f"| {work} | {a[0]:.3f} | {peer} | {b[0]:.3f} | {b[0] / a[0]:.2f} | {b[1] / a[1]:.2f} |"
        for work, a, peer, b in pairs
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(measure())
