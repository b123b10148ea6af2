import numpy as np
import polars as pl
import pytest
from support.models import random_model

from pygrav.analysis.synthesis import synthesize
from pygrav.analysis.validation import validate
from pygrav.errors import PygravError, PygravWarning

MODEL = random_model(20)


def benchmarks(quantity="height_anomaly", terrain=False):
    rng = np.random.default_rng(0)
    place = {"latitude": rng.uniform(40, 45, 30), "longitude": rng.uniform(178, 183, 30)}
    h = rng.uniform(100, 3000, 30)
    geoid = synthesize(MODEL, quantity, points=place | {"height": h * terrain})[quantity]
    return pl.DataFrame(place | {"h": h, "H": h - geoid.to_numpy()})


@pytest.mark.parametrize(
    ("file", "mean", "std"),
    [(None, -0.561, 0.298), ("EGM2008_360.gfc.gz", -0.743, 0.205)],
)
def test_the_norwegian_benchmarks(data, file, mean, std):
    model = data / "models" / file if file else "EGM96"
    result = validate(model, data / "levelling" / "norway_gps_levelling.txt")
    assert result.count == 2329
    assert (result.mean_m, result.std_m) == pytest.approx((mean, std), abs=5e-4)


def test_a_tilted_datum_is_told_from_model_error():
    table = benchmarks()
    tilt = 0.5 + 0.1 * (table["latitude"].to_numpy() - 42)
    result = validate(MODEL, table.with_columns(pl.col("H") - tilt))
    found = result.mean_m, result.std_m, result.min_m, result.max_m
    assert found == pytest.approx((tilt.mean(), tilt.std(ddof=1), tilt.min(), tilt.max()))
    assert result.std_after_plane_m < 0.02 * result.std_m


@pytest.mark.parametrize(
    ("heights", "quantity"), [("normal", "height_anomaly"), ("orthometric", "geoid")]
)
def test_the_kind_of_heights_chooses_the_surface(heights, quantity):
    table = benchmarks(quantity, terrain=True)
    assert validate(MODEL, table, heights=heights).rms_m < 1e-9 < validate(MODEL, table).rms_m / 1e5


def test_a_second_model_fills_the_higher_degrees():
    table, low = benchmarks(), MODEL.resized(15)
    assert validate(low, table).rms_m > 0.1
    assert validate(low, table, fill=MODEL.rescaled(3.9e14, 6.35e6)).rms_m < 1e-8
    with pytest.raises(PygravError, match="adds nothing"):
        validate(MODEL, table, fill=low)


def test_missing_and_swapped_heights_are_mentioned():
    table = benchmarks()
    with pytest.warns(PygravWarning, match="1 of 30 benchmarks lack a height"):
        assert validate(MODEL, table.with_columns(table["H"].clone().scatter(3, None))).count == 29
    with pytest.warns(PygravWarning, match="swapped"):
        validate(MODEL, table.rename({"h": "H", "H": "h"}))
