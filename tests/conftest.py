import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from pygrav.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real files. Once it is named, a missing file is a failure."""
    folder = os.environ.get("PYGRAV_TEST_DATA")
    if not folder:
        pytest.skip("PYGRAV_TEST_DATA does not name a folder of real files")
    return Path(folder).resolve()


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capfd):
    """Run a command in this process."""

    def run(*arguments):
        capfd.readouterr()
        code = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code or 0
        return Outcome(code, *capfd.readouterr())

    return run
