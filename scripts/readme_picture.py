"""Draw docs/images/readme.png from the model of a month of Swarm A orbits.

pygrav ingest swarm-a-2019-09 --lake lake
pygrav recover --lake lake --method acceleration --satellite swarm-a --degree 40 --out swarm.gfc
python scripts/readme_picture.py swarm.gfc
"""

import io
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import pygrav

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "readme.png"


def main(path: str) -> None:
    model = pygrav.load_model(path)
    figure = Figure((11, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1.65, 1))
    pygrav.plot_map(pygrav.synthesize(model, "gravity_anomaly", grid=0.5, min_degree=2), ax=left)
    left.set_title(f"Gravity anomaly from Swarm A, September 2019, to degree {model.degree}")
    comparison = pygrav.compare(model, "GGM05S")
    pygrav.plot_degree_amplitudes(comparison, labels=["difference to GGM05S"], ax=right)
    right.set_title("Against ten years of GRACE")
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=120)
    # A palette makes the file a third of the size.
    Image.open(buffer).convert("RGB").quantize(255).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
