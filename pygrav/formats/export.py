"""Tables made fit for CSV."""

from typing import TypeVar

import polars as pl

_Frame = TypeVar("_Frame", pl.DataFrame, pl.LazyFrame)
_NUMBER = r"^[+-][\d.,]+(?:[eE][+-]?\d+)?$"


def spreadsheet_safe(rows: _Frame) -> _Frame:
    """`rows` with an apostrophe before any text that a spreadsheet would run as a formula.

    CSV has no durations, so those become seconds.
    """
    text = pl.col(pl.String)
    formula = text.str.contains(r"^\s*[=+\-@]") & ~text.str.contains(_NUMBER)
    return rows.with_columns(
        pl.when(formula).then("'" + text).otherwise(text).name.keep(),
        pl.col(pl.Duration).dt.total_nanoseconds() / 1e9,
    )
