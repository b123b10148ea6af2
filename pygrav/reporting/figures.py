"""Whole figures as files or bytes. They bypass pyplot, so they need no display."""

import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pygrav.analysis.comparison import Comparison
from pygrav.errors import PygravError
from pygrav.files import PathLike, atomic_output
from pygrav.reporting import curves
from pygrav.reporting.maps import plot_map

if TYPE_CHECKING:
    import xarray as xr

Drawing = Callable[[Axes], object]
CHART = (5.6, 3.9)
MAP = (5.6, 2.9)
"""Sizes in inches, small enough for the lettering to stay legible on a telephone."""


def render(
    drawings: Sequence[Drawing], size: tuple[float, float] = CHART, kind: str = "png"
) -> bytes:
    """An image of the drawings, two to a row, each on axes of its own."""
    rows, columns = -(-len(drawings) // 2), min(len(drawings), 2)
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    extra = 0.0
    for place, draw in enumerate(drawings, 1):
        ax = figure.add_subplot(rows, columns, place)
        draw(ax)
        legend = ax.get_legend()
        entries = len(legend.get_texts()) if legend else 0
        extra = max(extra, 0.095 * entries * (entries > 5))
    figure.set_figheight((size[1] + extra) * rows)
    buffer = io.BytesIO()
    options: dict[str, Any] = {"pil_kwargs": {"quality": 88}} if kind == "webp" else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(buffer, format=kind, dpi=180, **options)
    return buffer.getvalue()


def save(drawings: Sequence[Drawing], path: PathLike, size: tuple[float, float] = CHART) -> None:
    """Write the drawings in the format that the suffix of `path` names."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "pdf"):
        raise PygravError(f"{path}: end the name of a plot in .png, .svg or .pdf")
    with atomic_output(path) as scratch:
        scratch.write_bytes(render(drawings, size, kind))


def save_comparison(comparisons: Sequence[Comparison], path: PathLike) -> None:
    """Write the degree amplitudes, both cumulative errors and the RMS by latitude."""
    drawings: list[Drawing] = [
        lambda ax: curves.plot_degree_amplitudes(comparisons, ax=ax),
        lambda ax: curves.plot_rms_by_latitude(comparisons, ax=ax),
        lambda ax: curves.plot_cumulative_error(comparisons, ax=ax),
        lambda ax: curves.plot_cumulative_error(comparisons, quantity="gravity_anomaly", ax=ax),
    ]
    save(drawings, path)


def map_of(grid: "xr.DataArray") -> Drawing:
    """The drawing of one map."""
    return lambda ax: plot_map(grid, ax=ax)


def save_maps(grids: "xr.Dataset", path: PathLike) -> None:
    """Write a map of each variable."""
    save([map_of(grid) for grid in grids.data_vars.values()], path, MAP)
