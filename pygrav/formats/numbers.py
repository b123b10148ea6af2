"""Numbers as people and spreadsheets write them."""

from collections.abc import Callable

import polars as pl

from pygrav.errors import PygravError

Fault = Callable[[int, str], PygravError]
"""Makes the error for a row (counted from 0) and a cause."""

_MISSING = ["", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"]
_EXPONENT = r"(?:[eE][+-]?\d+)?"
# Spellings that can only have the key as their decimal mark. "1,234" and "1.234" are in neither.
_PROOF = {
    mark: rf"^[+-]?(?:(?:\d*{m}(?:\d{{1,2}}|\d{{4,}})|(?:0?|\d{{4,}}){m}\d+){_EXPONENT}"
    rf"|\d+{m}\d*[eE][+-]?\d+|\d{{1,3}}(?:{g}\d{{3}})+{m}\d+|\d{{1,3}}(?:{g}\d{{3}}){{2,}})$"
    for mark, m, g in ((".", r"\.", ","), (",", ",", r"\."))
}


def decimal_marks(cells: pl.Series) -> set[str]:
    """The decimal marks that some cell proves to be in use."""
    return {mark for mark, proof in _PROOF.items() if cells.str.contains(proof).any()}


def parse_numbers(cells: pl.Series, table_marks: Callable[[], set[str]], fault: Fault) -> pl.Series:
    """Floats from trimmed text; null where a cell is empty or says that it is missing.

    Where a column leaves its decimal mark open (``1,234``), `table_marks` is asked what the rest
    of the table shows. A mark that stays open is an error, except for a point with no comma near.
    """
    values = cells.cast(pl.Float64, strict=False)
    if values.null_count() == cells.null_count() and (
        "." in decimal_marks(cells.head(50)) or not cells.str.contains(".", literal=True).any()
    ):
        return _finite(values, fault)
    text = (
        cells.str.replace_all("[−–]", "-")
        .str.replace(r"^'", "")
        .str.replace(r"([\d.])[dD]([+-]?\d+)$", "${1}e${2}")
        .str.replace_all(r"[\s'’](\d{3})", "${1}")
    )
    text = text.set(text.str.to_lowercase().is_in(_MISSING).fill_null(False), None)
    mark = _decimal_mark(text, table_marks, fault)
    group = r"\." if mark == "," else ","
    grouped = text.str.contains(rf"^[+-]?\d{{1,3}}(?:{group}\d{{3}})+(?:[.,]\d*)?$")
    plain = text.str.replace_all(group, "").zip_with(grouped.fill_null(False), text)
    values = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    if (row := first_true(values.is_null() & text.is_not_null())) is not None:
        raise fault(row, "is not a number; correct it or remove the row")
    return _finite(values, fault)


def first_true(mask: pl.Series) -> int | None:
    """The first row where `mask` holds."""
    rows = mask.arg_true()
    return rows[0] if len(rows) else None


def _decimal_mark(text: pl.Series, table_marks: Callable[[], set[str]], fault: Fault) -> str:
    open_row = first_true(text.str.contains(r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"))
    marks = decimal_marks(text)
    if open_row is None:
        return "," if marks == {","} else "."
    marks = marks or table_marks()
    written = "," if "," in text[open_row] else "."
    # A point among decimal commas may be a decimal point or a spreadsheet's thousands mark.
    if (marks == {","} and written == ",") or ("," not in marks and (marks or written == ".")):
        return "," if marks == {","} else "."
    if marks == {","} and text.str.contains(r"\.\d{3}[.,]").any():
        return ","
    raise fault(
        open_row,
        f"is ambiguous: {written!r} could mark decimals or thousands; "
        "save the file with one decimal mark and no thousands marks",
    )


def _finite(values: pl.Series, fault: Fault) -> pl.Series:
    if (row := first_true(values.is_infinite())) is not None:
        raise fault(row, "is not a finite number; correct it or remove the row")
    return values.fill_nan(None)
