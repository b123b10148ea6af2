"""What a reader of tracking files is given, and what it hands back.

A reader is a module listed in `pygrav.formats.readers`, with two functions::

    def recognises(source: Source) -> bool            # by content, cheap, never raises
    def read(source: Source, options: ReadOptions) -> Iterable[Batch]

It names satellites as the file does. Ingest applies ``--satellite`` and ``--product``, checks
that orbits are plausible, and fills in ``source``.
"""

from dataclasses import dataclass

import polars as pl

from pygrav.arrays import Floats, Times
from pygrav.errors import PygravError


class Skipped(PygravError):
    """Raised by `read` for a sound file with nothing that the lake stores; says what it is."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user says about files that do not say it themselves. None: not said."""

    frame: str | None = None
    """``terrestrial``, ``celestial`` or (accelerometer tables) ``satellite``."""
    length_unit: str | None = None
    velocity_unit: str | None = None
    time_scale: str | None = None
    date_order: str | None = None
    """``dmy``, ``mdy`` or ``ymd``."""
    columns: tuple[str, ...] | None = None
    """Column names for a table with no header."""


@dataclass(frozen=True)
class Batch:
    """Rows of one satellite for one table of `pygrav.lake.schema`: SI units, GPS time.

    `satellite` is None where the file does not name it. Optional columns may be left out.
    """

    table: str
    satellite: str | None
    frame: pl.DataFrame


def orbit_frame(
    times: Times, position: Floats, velocity: Floats | None = None, *, celestial: bool = False
) -> pl.DataFrame:
    """Columns ``time, x, y, z`` and ``vx, vy, vz``, turned Earth-fixed if they are `celestial`."""
    if celestial and len(times):
        from pygrav.frames import orientation

        position, velocity = orientation(times, "iers").to_terrestrial(position, velocity)
    columns = {"time": times, **dict(zip("xyz", position.T, strict=True))}
    if velocity is not None:
        columns.update(zip(("vx", "vy", "vz"), velocity.T, strict=True))
    return pl.DataFrame(columns)
