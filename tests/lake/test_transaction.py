import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import pytest
from support.tracks import circular, csv_text, epochs, residuals, snapshot

from pygrav.errors import PygravError
from pygrav.lake.store import Lake
from pygrav.lake.upkeep import remove, verify

LATER = circular(epochs(60, 3600.0, offset=43_200))


def write_run(lake, value, days):
    with lake.new_run("r") as run:
        run.write_residuals(residuals(epochs(4 * days, 21_600.0), np.full(4 * days, value)))
        run.record = {"value": value}


CHANGES = {
    "overlap": lambda lake: lake.write("orbit", "a", LATER, source="t"),
    "new satellite": lambda lake: lake.write("orbit", "b", LATER, source="t"),
    "replace run": lambda lake: write_run(lake, 2.0, 3),
    "remove run": lambda lake: remove(lake, run="r"),
    "remove source": lambda lake: remove(lake, source="s"),
}


@pytest.fixture
def lake(tmp_path):
    lake = Lake(tmp_path / "lake", create=True)
    lake.write("orbit", "a", circular(epochs(48, 3600.0)), source="s")
    write_run(lake, 1.0, 2)
    return lake


@pytest.mark.parametrize("change", CHANGES)
def test_a_stop_at_any_step_leaves_the_old_lake_or_the_new(lake, tmp_path, monkeypatch, change):
    """A copy taken after each rename is what a kill at that moment would leave."""
    before, stops, rename = snapshot(lake.path), [], Path.replace

    def rename_and_copy(source, target):
        rename(source, target)
        stops.append(shutil.copytree(lake.path, tmp_path / f"stop-{len(stops)}"))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", rename_and_copy)
        CHANGES[change](lake)
    after = snapshot(lake.path)
    assert before != after and len(stops) >= 3
    for stop in stops:
        if list(stop.glob("orbit/**/*.parquet")):
            repeats = "SELECT count(*) - count(DISTINCT (satellite, time)) FROM read_parquet"
            assert duckdb.sql(f"{repeats}('{stop}/orbit/**')").fetchall() == [(0,)]
        assert len(list(stop.glob("residuals/**/*.parquet"))) in (0, 2, 3)
        assert len(list(stop.glob("orbit/satellite=b/**/*.parquet"))) in (0, 3)
        reopened = Lake(stop)
        assert snapshot(stop) in (before, after)
        write_run(reopened, 3.0, 1)
        assert not list((stop / ".staging").iterdir())


@pytest.mark.parametrize("change", ["overlap", "replace run"])
def test_a_full_disk_at_any_write_changes_nothing(lake, monkeypatch, change):
    before, sync = snapshot(lake.path), os.fsync
    for room in range(5):
        left = iter(range(room))

        def sync_or_fail(descriptor, left=left):
            if next(left, None) is None:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            sync(descriptor)

        monkeypatch.setattr(os, "fsync", sync_or_fail)
        with pytest.raises(PygravError, match="No space left"):
            CHANGES[change](lake)
        assert snapshot(lake.path) == before
        assert not list((lake.path / ".staging").iterdir())


def test_the_system_refusing_a_large_file_gets_a_message(lake, tmp_path):
    pytest.importorskip("resource")
    script = """
import resource
from pygrav.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
main()
"""
    (tmp_path / "t.csv").write_text(csv_text(circular(epochs(3000))))
    before = snapshot(lake.path)
    arguments = ["ingest", tmp_path / "t.csv", "--lake", lake.path, "--satellite", "a"]
    done = subprocess.run(
        [sys.executable, "-Bc", script, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 1 and "error: cannot write to the lake" in done.stderr
    assert snapshot(lake.path) == before


def test_writers_in_several_processes_lose_nothing(tmp_path):
    script = """
import sys
from support.tracks import circular, epochs
from pygrav.lake.store import Lake
print(flush=True), input()
lake, own = Lake(sys.argv[1], create=True), int(sys.argv[2])
for part in range(own, 24, 2):
    lake.write("orbit", "a", circular(epochs(10, offset=300 * part)), source=str(part))
"""
    command = [sys.executable, "-c", script, tmp_path / "lake"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[1]}
    writers = [subprocess.Popen([*command, own], **pipes) for own in "01"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.write(b"\n")
        writer.stdin.close()
    assert [writer.wait() for writer in writers] == [0, 0]
    assert np.array_equal(Lake(tmp_path / "lake").read("orbit", "a")["time"], epochs(240))
    assert not verify(tmp_path / "lake").problems


def test_a_journal_cannot_reach_outside_the_lake(lake, tmp_path):
    (tmp_path / "precious").write_text("")
    journal = f'{{"stage": "{"0" * 32}", "steps": [["../precious", false]]}}'
    (lake.path / ".journal").write_text(journal)
    with pytest.raises(PygravError, match="outside the lake"):
        Lake(lake.path)
    assert (tmp_path / "precious").exists()


def test_real_kills_of_ingest_and_recover():
    script = Path(__file__).parents[2] / "scripts" / "kill_trials.py"
    done = subprocess.run([sys.executable, script, "--count", "4"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "4 kills: nothing lost" in done.stdout
