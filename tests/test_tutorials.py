"""The tutorials are run as they are printed."""

import re
import shlex
from pathlib import Path

import pytest

from pygrav.analysis.comparison import compare

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Save each TOML block under the name before it, and run the commands and the Python."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)

    def run(page, languages=("toml", "console", "python")):
        blocks = [
            block for block in BLOCK.findall(page.read_text("utf-8")) if block[1] in languages
        ]
        assert blocks
        for name, language, text in blocks:
            if language == "toml":
                Path(name).write_text(text)
            elif language == "python":
                exec(text, {})
            else:
                for command in re.split(r"\n(?=\S)", text.replace("\\\n", "")):
                    program, *arguments = shlex.split(command)
                    assert program == "pygrav"
                    outcome = cli(*arguments)
                    assert outcome.code == 0, f"{command}\n{outcome.err}"

    yield run
    pyplot.close("all")


def test_each_tutorial_has_its_test():
    pages = {page.stem.replace("-", "_") for page in (DOCS / "tutorials").glob("*.md")}
    assert {f"test_{page}" for page in pages} <= set(globals())


def test_own_orbits(follow):
    follow(DOCS / "tutorials" / "own-orbits.md")
    result = compare("mine.gfc", "EGM96")
    assert 0.5 < result.geoid_rms_m / result.error_rms_m < 2
    assert Path("first.html").exists()


def test_mission_study(follow):
    follow(DOCS / "tutorials" / "mission-study.md")
    low, high = (compare(f"study/altitude_km-{h}/model.gfc", "study/truth.gfc") for h in (350, 650))
    assert low.geoid_rms_m < high.geoid_rms_m < 0.1
    assert Path("altitudes.png").exists()


def test_residuals(follow):
    from pygrav.analysis.residuals import compare_residuals

    follow(DOCS / "tutorials" / "residuals.md")
    assert compare_residuals("coarse", "fine", lake="lake")["ratio"].min() > 10
    assert Path("missing-signal.png").exists()


@pytest.mark.parametrize(("page", "made"), [("models.md", "ggm.gfc"), ("analysis.md", "egm96.png")])
def test_python_examples_of_the_manual(follow, page, made):
    follow(DOCS / page, ["python"])
    assert Path(made).exists()
