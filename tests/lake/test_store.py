import itertools
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.tracks import circular, epochs, residuals, snapshot

from pygrav.errors import PygravError
from pygrav.lake.store import Lake
from pygrav.lake.upkeep import remove, verify

ORBIT = circular(epochs(300, 600.0) + np.timedelta64(1, "ns"))


@pytest.fixture
def lake(tmp_path):
    return Lake(tmp_path / "lake", create=True)


def test_rows_come_back_exactly_and_spans_are_half_open(lake):
    lake.write("orbit", "a", ORBIT.reverse(), source="s")
    assert_frame_equal(lake.read("orbit", "a").select(ORBIT.columns), ORBIT, check_exact=True)
    start, end = ORBIT["time"].to_numpy()[[100, 200]]
    assert lake.read("orbit", "a", start, end)["x"].equals(ORBIT["x"][100:200])
    assert lake.scan("orbit", start=start, end=end).collect()["x"].equals(ORBIT["x"][100:200])
    assert lake.days("orbit", "a") == [date(2019, 9, day) for day in (13, 14, 15)]
    assert lake.read("ranging", "a").is_empty() and lake.scan("gnss").collect().is_empty()


def test_products_stand_side_by_side(lake):
    for product in ("one", "two"):
        lake.write("orbit", "a", ORBIT.with_columns(product=pl.lit(product)), source=product)
    assert lake.products("orbit", "a") == ["one", "two"]
    assert len(lake.read("orbit", "a")) == 2 * len(lake.read("orbit", "a", product="two")) == 600


def test_a_source_replaces_its_own_rows_only_within_the_new_span(lake):
    lake.write("orbit", "a", ORBIT, source="s")
    lake.write("orbit", "a", ORBIT[10:13].with_columns(x=1.0), source="s")
    assert lake.read("orbit", "a")["x"].to_list() == [*ORBIT["x"][:10], 1, 1, 1, *ORBIT["x"][13:]]
    assert not verify(lake).problems


def test_overlapping_sources_never_interleave_and_order_is_immaterial(tmp_path):
    long = circular(epochs(200))
    sources = {
        "long": long.filter(~pl.int_range(200).is_in([50, *range(100, 140)])),
        "offset": circular(epochs(150, offset=30 * 90 + 10)),
        "dense": circular(epochs(100, 10.0, offset=30 * 40)),
    }
    lakes = []
    for number, order in enumerate(itertools.permutations(sources)):
        lake = Lake(tmp_path / str(number), create=True)
        for name in order:
            lake.write("orbit", "a", sources[name], source=name)
        lakes.append(snapshot(lake.path))
    assert all(other == lakes[0] for other in lakes)
    turns = lake.read("orbit", "a")["source"].rle().struct.field("value").to_list()
    assert turns == ["long", "offset", "long", "offset"]
    remove(lake, source="long")
    assert len(lake.read("orbit", "a")) == 250


@pytest.mark.parametrize(
    "name", ["<script>", "../../up", "..", "a/b\\c", "x=1 *?[%41", "ø'\"", "2019"]
)
def test_any_name_is_text_and_stays_inside(tmp_path, name):
    lake = Lake(tmp_path / "a" / "b" / "lake", create=True)
    lake.write("orbit", name, ORBIT[:3], source=name)
    with lake.new_run(name) as run:
        run.write_residuals(residuals(epochs(3), np.ones(3)))
    assert lake.satellites("orbit") == lake.runs() == [name]
    assert lake.scan("residuals", run=name).collect()["run"].to_list() == [name] * 3
    assert all(path.is_relative_to(lake.path) for path in tmp_path.rglob("*") if path.is_file())
    found = duckdb.sql(f"SELECT DISTINCT run::TEXT FROM '{lake.path}/residuals/*/*/*.parquet'")
    assert found.fetchall() == [(name,)]


@pytest.mark.parametrize("name", ["", " ", "a\nb", "null", "x" * 300])
def test_names_that_cannot_be_stored_are_refused(lake, name):
    with pytest.raises(PygravError), lake.new_run(name):
        pytest.fail("the work began")


def test_folders_above_the_lake_are_not_partitions(tmp_path):
    lake = Lake(tmp_path / "x=1" / "satellite=[b]", create=True)
    lake.write("orbit", "a", ORBIT, source="s")
    rows = lake.scan("orbit").filter(date=date(2019, 9, 14), satellite="a").collect()
    assert rows["x"].equals(ORBIT["x"][144:288])


def test_a_run_appears_whole_and_replaces_its_namesake(lake):
    with lake.new_run("r") as run:
        run.write_residuals(residuals(epochs(300, 600.0), np.ones(300)))
    with pytest.raises(KeyboardInterrupt), lake.new_run("r") as run:
        run.write_residuals(residuals(epochs(5), np.zeros(5)))
        raise KeyboardInterrupt
    with lake.new_run("r") as run, ThreadPoolExecutor(4) as pool:
        parts = [residuals(epochs(5), np.zeros(5), satellite=name) for name in "abcabc"]
        list(pool.map(pickle.loads(pickle.dumps(run)).write_residuals, parts))
        run.record = {"sigma0": np.float32(0.5), "inputs": [lake.path]}
        assert len(lake.scan("residuals").collect()) == 300
    assert lake.scan("residuals").collect()["postfit"].to_list() == [0] * 15
    assert lake.run_record("r")["sigma0"] == 0.5
    lake.remove_run("r")
    assert list(snapshot(lake.path)) == ["lake.json"]


def test_a_newer_format_is_refused_by_name(lake):
    (lake.path / "lake.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(PygravError, match="format version 2, newer than the version 1"):
        Lake(lake.path, create=True)
