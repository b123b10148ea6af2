"""Plain columns of degree, order, C, S and perhaps two sigmas, as NGA publishes its models."""

import re

from pygrav.errors import PygravError
from pygrav.formats.models.records import Header, Records, fields, number
from pygrav.formats.models.series import Terms
from pygrav.model import tide_system_named

_FIRST_RECORD = re.compile(
    r"""^[ \t"']*\d{1,4}(\.0*)?[ \t,;"']+\d{1,4}(\.0*)?[ \t,;"']+[+-]?[.,]?\d""", re.MULTILINE
)
_TIDE = re.compile(r"tide[ _-]?free|zero[ _-]?tide|mean[ _-]?tide", re.IGNORECASE)


def read(file: str, text: str) -> tuple[Header, Terms]:
    """The terms of the file, and whatever constants its title lines give."""
    first = _FIRST_RECORD.search(text, 0, 200_000)
    if first is None:
        raise PygravError(
            f"{file} is not a gravity model: expected ICGEM, SHM, GRACE Level-2, GRGS, or columns "
            "of degree, order, C and S"
        )
    records = Records.split(file, text, first.start(), keyed=False)
    width = records.common_width()
    if width not in (4, 6):
        records.fail(0, "expected degree, order, C, S and perhaps their two sigmas")
    terms = records.terms(sigmas=width == 6)
    records.refuse(
        (terms["order"] == 0) & (terms["s"] != 0),
        "S must be zero at order 0; put the columns in the order degree, order, C, S",
    )
    return _header(text[: first.start()]), terms


def _header(text: str) -> Header:
    """The Earth's GM and radius are told by their size, in metres or kilometres."""
    lines = re.sub("[=:]", " ", text).splitlines()
    values = [value for line in lines for word in fields(line) if (value := number(word))]

    def only(low: float, high: float, scale: float) -> float | None:
        found = {v * k for v in values for k in (1, scale) if low < v * k < high}
        return found.pop() if len(found) == 1 else None

    header = Header(gm=only(3.985e14, 3.987e14, 1e9), radius=only(6.37e6, 6.38e6, 1e3))
    systems = {tide_system_named(name) for name in _TIDE.findall(text)}
    if len(systems) == 1:
        header.tide_system = systems.pop()
    return header
