import subprocess
import sys

import pygrav


def test_every_public_name_loads_and_is_documented():
    assert {"ingest", "simulate", "recover", "run", "compare", "query"} <= set(pygrav.__all__)
    assert [name for name in pygrav.__all__ if not getattr(pygrav, name).__doc__] == []


def test_recovery_starts_without_the_heavy_libraries():
    program = "import sys, pygrav.cli; pygrav.cli.build_app(); pygrav.recover; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    heavy = {"scipy", "matplotlib", "xarray", "pydantic", "pandas", "pyarrow", "astropy", "dask"}
    assert not heavy & set(loaded)
