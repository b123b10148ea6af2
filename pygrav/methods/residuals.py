"""The residuals of an adjustment: into the lake, and into a few figures."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl

from pygrav.arrays import Floats
from pygrav.lake.runs import RunWriter
from pygrav.parallel import map_threads
from pygrav.solve.adjustment import Adjustment
from pygrav.solve.arcs import ABSENT, Arc
from pygrav.solve.editing import post_fit
from pygrav.solve.shard import Shard, model_for

Sums = dict[tuple[str, str, str], Floats]
"""By satellite, component and unit: count, and square sums of prefit, postfit and sigma."""


def write_residuals(
    adjustment: Adjustment, run: RunWriter
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Store them; return the figures of each series, and the median of each arc parameter."""
    sizes = np.bincount(
        [entry.shard for entry in adjustment.entries], minlength=len(adjustment.pool)
    )
    sums: Sums = defaultdict(lambda: np.zeros(4))
    values = defaultdict(list)
    for part, parameters in adjustment.pool.map(_write_shard, run, np.cumsum(sizes) - sizes):
        for key, row in part:
            sums[key] += row
        for name, value in parameters:
            values[name].append(value)
    orders = {
        (group.satellite, name): len(series.reflections)
        for group, model in adjustment.noise.items()
        for name, series in zip(group.components, model.series, strict=True)
    }
    groups = {}
    for (satellite, component, unit), (count, *squares) in sums.items():
        rms = np.sqrt(np.array(squares) / max(count, 1))
        groups[f"{satellite} {component}"] = {
            "count": int(count),
            **dict(zip(("rms_prefit", "rms_postfit", "sigma"), rms.tolist(), strict=True)),
            "unit": unit,
            "noise_order": orders.get((satellite, component), 0),
        }
    return groups, {name: float(np.median(each)) for name, each in values.items()}


def _write_shard(
    shard: Shard, run: RunWriter, first_numbers: Sequence[int]
) -> tuple[list[tuple[tuple[str, str, str], Floats]], list[tuple[str, float]]]:
    compiled, first = shard.compiled, int(first_numbers[shard.number])

    def write_day(places: list[int]) -> tuple[list[Any], list[Any]]:
        frames, sums, parameters = [], [], []
        for place in places:
            arc, model = shard.arcs[place], model_for(shard.arcs[place], shard.noise)
            values, postfit = post_fit(arc, compiled[place], shard.residuals[place])
            variance = np.array([(series.sigma * arc.scale) ** 2 for series in model.series])
            if arc.covariance is not None:
                variance = variance * (arc.covariance[:, 0] + model.floor).reshape(postfit.shape)
            variance = np.broadcast_to(variance, postfit.shape)
            prefit, used = _without_constant(arc), arc.used
            for k, name in enumerate(arc.group.components):
                columns = prefit[:, k], postfit[:, k], variance[:, k]
                frames.append(_rows(arc, first + place, name, *columns))
                squares = [used.sum(), *(np.square(c[used]).sum() for c in columns[:2])]
                key = arc.group.satellite, name, arc.group.unit
                sums.append((key, np.array([*squares, columns[2][used].sum()])))
            named = zip(arc.nuisance_names, values.tolist(), strict=True)
            parameters += [pair for pair in named if pair[0].startswith(_names(arc))]
        rows = pl.concat(frames)
        if len(rows):
            run.write_residuals(rows)
        return sums, parameters

    days = groupby(range(len(shard.arcs)), lambda i: shard.arcs[i].time[0].astype("datetime64[D]"))
    parts = list(map_threads(write_day, [list(places) for _, places in days]))
    return [x for part in parts for x in part[0]], [x for part in parts for x in part[1]]


def _names(arc: Arc) -> tuple[str, ...]:
    """How the names of accelerometer parameters begin."""
    return tuple(f"{name} " for name in (arc.group.satellite, *arc.group.satellite.split("+")))


def _without_constant(arc: Arc) -> Floats:
    """An integral's constant is arbitrary, so its prefit residuals are given about their mean."""
    centred = arc.group.integrated and arc.used.any()
    return arc.observed - arc.observed[arc.used].mean() if centred else arc.observed


def _rows(
    arc: Arc, number: int, component: str, prefit: Floats, postfit: Floats, variance: Floats
) -> pl.DataFrame:
    rows = pl.DataFrame(
        {
            "time": arc.time,
            "latitude": arc.place[:, 0],
            "longitude": arc.place[:, 1],
            "argument_of_latitude": arc.place[:, 2],
            "prefit": prefit,
            "postfit": postfit,
            "weight": arc.used / variance,
            "rejected": ~arc.used,
        }
    )
    labels = {"satellite": arc.group.satellite, "arc": number, "component": component}
    rows = rows.hstack([pl.Series(k, [v]).new_from_index(0, len(rows)) for k, v in labels.items()])
    present = arc.status != ABSENT
    return rows if present.all() else rows.filter(present)
