"""Summaries and SQL on 100 million residual rows, against DuckDB on the same files."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from pygrav.lake.store import Lake

DAYS, STEP = 193, 1
SATELLITES, COMPONENTS = ("a", "b"), ("radial", "colatitude", "longitude")
START = np.datetime64("2020-01-01", "ns")

_STATISTICS = """count(*) AS n, sum(rejected::INT) AS rejected,
    sqrt(avg(CASE WHEN NOT rejected THEN prefit * prefit END)) AS prefit_rms,
    avg(CASE WHEN NOT rejected THEN postfit END) AS postfit_mean,
    sqrt(avg(CASE WHEN NOT rejected THEN postfit * postfit END)) AS postfit_rms"""
_KEYS = {
    "day": "date",
    "arc": "arc",
    "cell": "floor((latitude + 90) / 5), floor((longitude + 180) / 5)",
    "argument-of-latitude": "floor(argument_of_latitude / 5)",
}
_GROUPED = "SELECT {}, sqrt(avg(postfit * postfit)) AS postfit_rms FROM residuals GROUP BY {}"
_ONE_DAY = (
    "SELECT count(*) AS n, sqrt(avg(postfit * postfit)) AS postfit_rms FROM residuals "
    "WHERE time >= '2020-01-02' AND time < '2020-01-03'"
)

# Each case runs in a process of its own, so that its peak memory is its own.
_CHILD = """
import json, resource, sys, time
{setup}
seconds = []
for _ in range(2):
    start = time.perf_counter()
    result = {call}
    seconds.append(time.perf_counter() - start)
try:  # Linux carries the parent's peak over into ru_maxrss
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([min(seconds), peak, len(result), result["postfit_rms"].sum()]))
"""
_OURS = """
from pygrav.analysis.residuals import summarize_residuals
from pygrav.lake.sql import query
lake = sys.argv[1]
"""
_DUCKDB = """
import duckdb, polars, pyarrow
duckdb.sql("SET enable_progress_bar = false")
duckdb.sql(f"CREATE VIEW residuals AS FROM '{sys.argv[1]}/residuals/**/*.parquet'")
"""


def build(folder: Path) -> int:
    """A run of noise along a polar ground track, written as a recovery writes it."""
    random, rows = np.random.default_rng(0), 0
    with Lake(folder, create=True).new_run("big") as run:
        for day in range(DAYS):
            seconds = np.arange(day * 86_400, (day + 1) * 86_400, STEP)
            frames = []
            for place, satellite in enumerate(SATELLITES):
                angle = (seconds * 360 / 5640.3 + 2 * place) % 360
                track = {
                    "time": START + seconds.astype("timedelta64[s]"),
                    "satellite": satellite,
                    "arc": seconds // 21_600,
                    "latitude": 89 * np.sin(np.radians(angle)),
                    "longitude": (180 * (abs(angle - 180) < 90) - seconds / 239.3) % 360 - 180,
                    "argument_of_latitude": angle,
                }
                for component in COMPONENTS:
                    prefit, postfit = random.normal(size=(2, len(seconds)))
                    values = {"prefit": prefit, "postfit": postfit, "rejected": abs(postfit) > 3}
                    frames.append(
                        pl.DataFrame(track | values | {"component": component, "weight": 1.0})
                    )
            run.write_residuals(pl.concat(frames))
            rows += sum(map(len, frames))
    return rows


def _run(setup: str, call: str, lake: Path) -> list[float]:
    script = _CHILD.format(setup=setup, call=call)
    done = subprocess.run([sys.executable, "-c", script, lake], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def _row(title: str, call: str, sql: str, lake: Path) -> str:
    ours, peak, groups, total = _run(_OURS, call, lake)
    theirs, _, their_groups, their_total = _run(_DUCKDB, f"duckdb.sql({sql!r}).pl()", lake)
    assert groups == their_groups and np.isclose(total, their_total, rtol=1e-5), title
    return f"| {title} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} | {peak / 1e9:.2f} |"


def _sql(text: str) -> str:
    return f"query({text!r}, lake=lake).collect(engine='streaming')"


def compare(lake: Path) -> list[str]:
    """The table's rows."""
    rows = []
    for by, keys in _KEYS.items():
        span = ", min(time), max(time)" if by == "arc" else ""
        group = f"satellite, component, {keys}"
        sql = f"SELECT {group}{span}, {_STATISTICS} FROM residuals GROUP BY {group}"
        rows.append(
            _row(f"Summary by {by}", f"summarize_residuals('big', lake=lake, by={by!r})", sql, lake)
        )
    grouped = _GROUPED.format(*["date, component"] * 2)
    rows.append(_row("SQL: RMS by date and component", _sql(grouped), grouped, lake))
    rows.append(_row("SQL: one day, filtered on `time`", _sql(_ONE_DAY), _ONE_DAY, lake))
    return rows


def measure() -> str:
    """A Markdown section for docs/performance.md."""
    with tempfile.TemporaryDirectory() as folder:
        lake = Path(folder)
        count = build(lake)
        files = Lake(lake).files("residuals")
        size = sum(file.stat().st_size for file in files)
        rows = compare(lake)
        for file in files:
            if file.parent.name != "date=2020-01-02":
                file.write_bytes(b"")
        _run(_OURS, _sql(_ONE_DAY), lake)  # fails if it opens any other day
    return "\n".join(
        [
            "## Queries",
            "",
            f"One run of {count:,} residuals over {DAYS} days, {size / 1e9:.1f} GB of Parquet. "
            "DuckDB reads the same files unaided and must give the same result. Times are the "
            "better of two, without start-up; memory is the peak of the pygrav process.",
            "",
            "| Query | pygrav (s) | DuckDB (s) | Ratio | Memory (GB) |",
            "|---|--:|--:|--:|--:|",
            *rows,
            "",
            f"The one-day query still runs with the files of the other {DAYS - 1} days emptied.",
        ]
    )


if __name__ == "__main__":
    print(measure())
