import io

import duckdb
import numpy as np
import polars as pl
import pytest
from support.tracks import circular, epochs, residuals

from pygrav.lake.sql import query
from pygrav.lake.store import Lake

TIMES = epochs(96, 3600.0)


@pytest.fixture
def lake(tmp_path):
    lake = Lake(tmp_path, create=True)
    lake.write("orbit", "=1+1", circular(TIMES), source="s")
    for name in ("one", "two"):
        with lake.new_run(name) as run:
            run.write_residuals(residuals(TIMES, np.arange(96.0)))
    return lake


def by_duckdb(lake, sql):
    with duckdb.connect() as peer:
        peer.sql(f"CREATE VIEW residuals AS FROM '{lake.path}/residuals/**/*.parquet'")
        return peer.sql(sql).fetchall()


@pytest.mark.parametrize(
    "condition",
    [
        "date = '2019-09-14'",
        "time >= '2019-09-14' AND time < '2019-09-15'",
        "time BETWEEN '2019-09-14 03:00:00' AND '2019-09-14 09:00:00' AND postfit > 28",
        "TIMESTAMP '2019-09-14 00:00:00' <= time AND time < DATE '2019-09-15'",
        "time = '2019-09-14T00:00:00' OR time = '2019-09-14T23:00:00'",
        "time >= '2019-09-14' AND time < '2019-09-14'::timestamp + INTERVAL '1 day'",
        "date IN ('2019-09-14', '2021-01-01') AND time > '2019-09-14 12:00:00'",
    ],
)
def test_a_one_day_query_opens_only_that_day(lake, condition):
    sql = f"SELECT count(*), sum(postfit) AS s FROM residuals WHERE run = 'two' AND ({condition})"
    expected = by_duckdb(lake, sql)
    for file in lake.files("residuals"):
        if file.parts[-3:-1] != ("run=two", "date=2019-09-14"):
            file.write_bytes(b"not Parquet")
    assert query(sql, lake=lake).collect().rows() == expected


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT count(*) FROM residuals WHERE time < '2019-09-14' OR postfit > 90",
        "SELECT count(*) FROM residuals WHERE NOT (time >= '2019-09-14' AND time < '2019-09-15')",
        "SELECT count(*) FROM residuals WHERE time <> '2019-09-14' AND EXTRACT(hour FROM time) = 0",
        "SELECT count(*) FROM residuals WHERE time > '2030-01-01'",
        "SELECT count(*) FROM (SELECT * FROM residuals LIMIT 30) AS t WHERE time >= '2019-09-14'",
        "SELECT postfit FROM residuals WHERE time >= '2019-09-14' ORDER BY time LIMIT 3",
        "SELECT count(*) FROM (SELECT * FROM residuals WHERE time >= '2019-09-14' LIMIT 30) AS t",
        "SELECT count(*) FROM residuals WHERE time = (SELECT max(time) FROM residuals)",
        "SELECT count(*) FROM residuals a JOIN residuals b ON a.arc = b.arc "
        "WHERE a.time < '2019-09-14' AND b.time >= '2019-09-16'",
    ],
)
def test_pruning_never_changes_an_answer(lake, sql):
    assert query(sql, lake=lake).collect().rows() == by_duckdb(lake, sql)


def test_output_formats(lake, cli, tmp_path):
    sql = "SELECT time, satellite, x FROM orbit ORDER BY time"
    expected = query(sql, lake=lake).collect()
    table = cli("query", sql, "--lake", lake.path).out.splitlines()
    assert table[1].split() == ["2019-09-13T00:00:00", "=1+1", repr(expected["x"][0])]
    rows = pl.read_csv(io.StringIO(cli("query", sql, "--lake", lake.path, "--format", "csv").out))
    assert rows["x"].equals(expected["x"]) and rows["satellite"][0] == "'=1+1"
    cli("query", sql, "--lake", lake.path, "--format", "parquet", "--out", tmp_path / "rows")
    assert pl.read_parquet(tmp_path / "rows").equals(expected)
    assert (
        cli("query", "SELECT prn FROM gnss", "--lake", lake.path, "--format", "csv").out == "prn\n"
    )


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT * FROM orbits", "the tables are orbit, "),
        ("SELECT height FROM orbit", "height"),
        ("SELEC 1", "the query failed"),
        ("SELECT source::INT FROM orbit", "the query failed"),
        ("DELETE FROM orbit", "only reads"),
    ],
)
def test_mistakes_get_one_message(lake, cli, sql, message):
    outcome = cli("query", sql, "--lake", lake.path)
    assert outcome.code == 1 and message in outcome.err and outcome.err.count("\n") == 1
