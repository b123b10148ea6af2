import numpy as np
import pytest
from support.antennas import antenna, antex
from support.corruption import check_survives

from pygrav.errors import PygravError
from pygrav.formats.antex import read_antex

VALUES = [(279, 0, 2300), (279, 0, 2200)], [(-1, 2, 3), (4, 5, -6)]
SAMPLE = antex(
    antenna("G01", *VALUES, until=2008), *(antenna(name, *VALUES) for name in ("", "R01", "G02"))
)


@pytest.fixture
def read(tmp_path):
    def from_bytes(data):
        (tmp_path / "sample.atx").write_bytes(data)
        return read_antex(tmp_path / "sample.atx")

    return from_bytes


@pytest.mark.parametrize(
    "data", [SAMPLE.encode(), SAMPLE.lower().encode("utf-16")], ids=["plain", "odd"]
)
def test_gps_antennas_in_metres_and_radians(read, data):
    first, second = read(data)
    assert (first.prn, second.prn) == ("G01", "G02")
    assert first.valid_until == np.datetime64("2008") and second.valid_until > np.datetime64("2200")
    assert first.offset == pytest.approx(np.array(VALUES[0]) / 1000)
    assert first.variation == pytest.approx(np.array(VALUES[1]) / 1000)
    assert first.nadir == pytest.approx(np.radians([0, 7, 14]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SAMPLE[:-100], "cut short"),
        (SAMPLE.replace("2.00    3.00", "2.00"), "do not match its angles"),
        (antex(antenna("R01", *VALUES)), "no antenna of a GPS satellite"),
        ("", "not an ANTEX file"),
    ],
    ids=range(4),
)
def test_refusals(read, text, cause):
    with pytest.raises(PygravError, match=cause):
        read(text.encode())


def test_damage(read):
    assert check_survives(read, SAMPLE.encode(), count=200) > 20
