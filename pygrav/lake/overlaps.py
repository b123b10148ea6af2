"""Which rows a day shows when several files cover the same time.

A *part* is what one source gives to one series of one day; its rows share a ``checksum``. Parts
are ranked by their content alone, and each shows its rows wherever no higher part has data. The
other rows are hidden but kept, so the outcome depends on the set of files, never on their order.
"""

import hashlib
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from pygrav.arrays import Bools, Ints
from pygrav.lake import layout
from pygrav.lake.schema import Table
from pygrav.lake.transaction import Stage

_STEPS_IN_HOLE = 5
"""A part leaves a hole for others only where it lacks more steps than this. Filling single
missing epochs from another orbit solution would put a jump on either side of each."""


@dataclass(frozen=True)
class DayChange:
    """The outcome of `update_day`."""

    paths: tuple[Path, ...] = ()
    """What to commit; nothing if the day is as it was."""
    added: int = 0
    """Growth in the number of visible rows."""
    rivals: tuple[str, ...] = ()
    """Names of new sources that overlap a different source of the same name."""


def make_parts(table: Table, day_rows: pl.DataFrame) -> list[pl.DataFrame]:
    """One source's conformed rows of one day as parts. Of equal keys the first row is kept."""
    rows = day_rows.unique(table.key, keep="first", maintain_order=True).sort(table.key)
    return [_sealed(part) for part in (rows.partition_by(table.series) if table.series else [rows])]


def checksum(part: pl.DataFrame) -> int:
    """A 64-bit digest of a part's values that does not depend on library versions."""
    digest = hashlib.sha256()
    for column in part.drop("checksum"):
        if column.dtype == pl.String:
            digest.update(column.str.join("\0").item().encode())
        elif column.null_count() < len(column):
            values = column.to_physical().fill_null(strategy="zero").to_numpy()
            digest.update(column.name.encode() + values.tobytes())
    return int.from_bytes(digest.digest()[:8], "little", signed=True)


def stored_parts(root: Path, table: Table, satellite: str, day: date) -> list[pl.DataFrame]:
    """The parts that the lake holds for a day, hidden rows included."""
    shown = layout.read_file(root / layout.day_file(table, satellite, day))
    hidden = layout.read_file(root / layout.overlap_file(table, satellite, day))
    frames = [frame for frame in (shown, hidden) if frame is not None]
    return pl.concat(frames).sort(table.key).partition_by("checksum") if frames else []


def update_day(
    stage: Stage,
    table: Table,
    satellite: str,
    day: date,
    new: list[pl.DataFrame],
    *,
    replace: bool = False,
    without: str | None = None,
) -> DayChange:
    """Stage a day with `new` parts added, and the source `without` taken out.

    With `replace`, a new part displaces stored rows of the same source name within its span.
    The caller holds the lake's lock until it has committed.
    """
    old = stored_parts(stage.root, table, satellite, day)
    kept = [part for part in old if part["source"][0] != without]
    if replace:
        for part in new:
            kept = [
                _outside(other, part) if _rivals(table, other, part) else other for other in kept
            ]
    parts = {part["checksum"][0]: part for part in (*kept, *new) if len(part)}
    rivals = {a["source"][0] for a in new for b in parts.values() if _rivals(table, a, b)}
    day_file = layout.day_file(table, satellite, day)
    overlap_file = layout.overlap_file(table, satellite, day)
    if set(parts) == {part["checksum"][0] for part in old} and (stage.root / day_file).exists():
        return DayChange(rivals=tuple(rivals))
    before = len(resolve(table, old)[0]) if old else 0
    if not parts:
        return DayChange((day_file.parent, overlap_file), -before)
    shown, hidden = resolve(table, list(parts.values()))
    stage.write(stage.tree / day_file, shown)
    if len(hidden):
        stage.write(stage.tree / overlap_file, hidden)
    touches_hidden = len(hidden) or (stage.root / overlap_file).exists()
    paths = (overlap_file, day_file) if touches_hidden else (day_file,)
    return DayChange(paths, len(shown) - before, tuple(rivals))


def resolve(table: Table, parts: list[pl.DataFrame]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows to show and the rows to hide."""
    shown, hidden = [], []
    higher: dict[tuple[str, ...], list[Ints]] = {}
    for part in sorted(parts, key=_rank, reverse=True):
        times = _nanoseconds(part)
        others = higher.setdefault(_series(table, part), [])
        covered = np.zeros(len(part), bool)
        for epochs in others:
            covered |= _covers(epochs, times) if table.sampled else np.isin(times, epochs)
        others.append(np.unique(times))
        shown.append(part.filter(~covered))
        hidden.append(part.filter(covered))
    return pl.concat(shown).sort(table.key), pl.concat(hidden)


def _rank(part: pl.DataFrame) -> tuple[int, int, str, int]:
    """The most rows win, so a daily file outranks its neighbours' margins; then the most values;
    then the later name, which for agency files is the later release."""
    values = -sum(part.null_count().row(0))
    return len(part), values, part["source"][0], part["checksum"][0]


def _covers(epochs: Ints, times: Ints) -> Bools:
    """Which `times` fall among the sorted `epochs`, or within half a step of one."""
    step = int(np.median(np.diff(epochs))) if len(epochs) > 1 else 0
    # A few stray epochs hours apart are no series that covers the time between them.
    step = step if len(epochs) > _STEPS_IN_HOLE else 0
    cuts = np.flatnonzero(np.diff(epochs) > (_STEPS_IN_HOLE + 1) * step)
    margin = max(step // 2 - 1, 0)
    starts, ends = epochs[np.r_[0, cuts + 1]] - margin, epochs[np.r_[cuts, -1]] + margin
    stretch = np.searchsorted(starts, times, side="right") - 1
    return (stretch >= 0) & (times <= ends[stretch])


def _rivals(table: Table, a: pl.DataFrame, b: pl.DataFrame) -> bool:
    return (
        min(len(a), len(b)) > 0
        and a["source"][0] == b["source"][0]
        and a["checksum"][0] != b["checksum"][0]
        and _series(table, a) == _series(table, b)
        and _nanoseconds(a)[0] <= _nanoseconds(b)[-1]
        and _nanoseconds(b)[0] <= _nanoseconds(a)[-1]
    )


def _outside(part: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    times, span = _nanoseconds(part), _nanoseconds(other)
    return _sealed(part.filter((times < span[0]) | (times > span[-1])))


def _sealed(part: pl.DataFrame) -> pl.DataFrame:
    return part.with_columns(checksum=pl.lit(checksum(part), pl.Int64))


def _series(table: Table, part: pl.DataFrame) -> tuple[str, ...]:
    return tuple(part[name][0] for name in table.series)


def _nanoseconds(part: pl.DataFrame) -> Ints:
    return part["time"].to_physical().to_numpy()
