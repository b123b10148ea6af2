import numpy as np
import polars as pl
import pytest
from support.scenarios import pair

from pygrav.errors import PygravError
from pygrav.lake.ingestion import ingest
from pygrav.lake.store import Lake
from pygrav.simulation.level1b import write_level1b
from pygrav.simulation.level1b_settings import Level1B
from pygrav.simulation.simulator import simulate
from pygrav.studies.runner import run


def test_files_without_faults_give_back_what_was_simulated(tmp_path):
    simulate(pair(days=0.05, drag_free=False), lake=tmp_path / "one")
    write_level1b(Lake(tmp_path / "one"), tmp_path / "files", Level1B(), seed=1)
    assert len(ingest(tmp_path / "files", lake=tmp_path / "two").files) == 7
    one, two = Lake(tmp_path / "one"), Lake(tmp_path / "two")
    for table, columns in {"orbit": "x vz", "acceleration": "ax az", "attitude": "q0 q3"}.items():
        ours, theirs = (lake.read(table, "grace-b")[columns.split()] for lake in (one, two))
        assert np.abs((ours - theirs).to_numpy()).max() < 1e-15
    true, read = one.read("ranging", "grace-a"), two.read("ranging", "grace-a")
    assert read["range_rate_correction"].abs().max() > 1e-7
    assert (
        read["range_rate"] + read["range_rate_correction"] - true["range_rate"]
    ).abs().max() < 1e-15


def test_what_the_files_cannot_hold_is_refused(tmp_path):
    simulate(pair(days=0.01, step=2.5), lake=tmp_path / "lake")
    with pytest.raises(PygravError, match="whole seconds"):
        write_level1b(Lake(tmp_path / "lake"), tmp_path, Level1B(), seed=1)


def test_a_small_whu_gm_05(tmp_path):
    # Three days see enough drag only from a lower orbit.
    small = {"days": 3, "step": 30, "truth.degree": 12, "recovery.degree": 12}
    small |= {"pairs.grace.altitude_km": 350, "accelerometer.step": 10, "attitude.step": 30}
    small |= {"forces.background": "none", "gaps": []}
    run("whu-gm-05", out=tmp_path, overrides=small)
    summary = {row["case"]: row for row in pl.read_csv(tmp_path / "summary.csv").to_dicts()}
    for case in ("prior-egm96", "prior-jgm3"):
        assert summary[case]["scale_error_x_percent"] < 1
        assert summary[case]["geoid_error_m"] < 1.5 * summary["no-defects"]["geoid_error_m"]
        removed = Lake(tmp_path / case / "lake").run_record(case)["data"]
        assert removed["ranging: disagrees with the orbits"] > 10
        assert removed["accelerometer: spike with no thruster firing"] > 30
