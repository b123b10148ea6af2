import numpy as np
import polars as pl
import pytest
from support.corruption import check_survives

from pygrav.errors import PygravError
from pygrav.formats.points import read_levelling, read_points

POINTS = "name,latitude,longitude,height\nTromsø,69.5,18.75,120.5\nLima,-12.25,-77.5,1500.25\n"
BENCHMARKS = "id,lat,lon,h,H\n007,60.5,10.25,140.5,100.25\n008,61.25,11.5,1238.75,1200.5\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        POINTS,
        POINTS.replace("\n", "\r\n").encode("utf-16"),
        ("Survey 2024\n\n" + POINTS.replace(",", ";").replace(".", ",")).encode("latin-1"),
        "Lon (deg)\tLAT [°]\tAlt (km)\n18.75\t69.5\t0.1205\n-77.5\t-12.25\t1.50025\n",
        "lat;lon;h\n69°30'N;18°45′00″E;120.5\n12°15'00,0S;W 77 30;1500.25\n",
        "lat lon H h\n69:30:00 18:45:00 90 120.5\n-12:15:00 -77:30:00 1480 1500.25\n",
    ],
)
def test_points_as_people_write_them(saved, content):
    table = read_points(saved(content)).select("latitude", "longitude", "height")
    np.testing.assert_allclose(table, [[69.5, 18.75, 120.5], [-12.25, -77.5, 1500.25]], rtol=1e-14)


def test_frames_and_mappings_are_tables_too():
    columns = {"lat": [-0.5, 2], "lon (rad)": np.array([0.0, np.pi])}
    for table in (columns, pl.DataFrame(columns, strict=False)):
        assert read_points(table).rows() == [(-0.5, 0.0), (2.0, 180.0)]


@pytest.mark.parametrize(
    "content",
    [
        BENCHMARKS,
        BENCHMARKS.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        "lat,lon,H (m),h (m)\n60.5,10.25,100.25,140.5\n61.25,11.5,1200.5,1238.75\n",
        "N,Latitude,Longitude,H-orto,H-ell\n1,60.5,10.25,100.25,140.5\n2,61.25,11.5,0,38.25\n",
        "Lat   Lon   Geoid height\n60.5 10.25 40.25\n61.25 11.5 38.25\n",
        "lat,lon,N [cm]\n60.5,10.25,4025\n61.25,11.5,3825\n",
    ],
)
def test_benchmarks_as_surveyors_keep_them(saved, content):
    table = read_levelling(saved(content)).select("latitude", "longitude", "geoid_height")
    assert table.rows() == [(60.5, 10.25, 40.25), (61.25, 11.5, 38.25)]


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_points, "lat,lon\n10,20\n120,30\n", "line 3: latitude '120' is beyond ±90°"),
        (read_points, "lat,lon\n10°70'N,20\n", "line 2: latitude .* is no angle"),
        (read_points, "lat,lon\n10E,20N\n", "line 2: latitude .* is no angle"),
        (read_points, "lat (dms),lon (dms)\n61.4134,5.1144\n", "decimal degrees"),
        (read_points, "lat,lon,height (fathom)\n1,2,3\n", "fathom"),
        (read_points, "lat,lon,height\n1,2,\n", "line 2: no value for height"),
        (read_points, "10.5,20.5\n", "no header names"),
        (read_levelling, BENCHMARKS.upper(), "two columns are named H"),
        (read_levelling, "lat,lon,h\n1,2,3\n", "neither two heights"),
        (read_levelling, BENCHMARKS.replace("100.25", "-9999"), "line 2: .* not of this Earth"),
    ],
)
def test_what_is_unclear_is_named(saved, read, content, message):
    with pytest.raises(PygravError, match=message):
        read(saved(content))


@pytest.mark.parametrize(("read", "text"), [(read_points, POINTS), (read_levelling, BENCHMARKS)])
def test_damage_never_crashes_a_reader(saved, read, text):
    assert check_survives(lambda data: read(saved(data)), text.encode()) > 10
