"""The Earth's gravity field from satellite tracking.

The names in ``__all__`` are the public interface. The modules behind them are private, and each
is loaded when first used.
"""

import importlib
from typing import Any

from pygrav._core import __version__

_HOMES = {
    "errors": "PygravError PygravWarning",
    "model": "GravityModel",
    "formats.models": "ModelSeries load_model load_series",
    "lake.store": "Lake",
    "lake.ingestion": "ingest",
    "lake.sql": "query",
    "simulation.simulator": "simulate",
    "solve.normals": "Normals Solution",
    "methods.recovery": "Recovery recover",
    "methods.series": "recover_months",
    "methods.combination": "Combination combine form_normals",
    "methods.calibration": "Calibration SatelliteCalibration",
    "methods.dynamic.options": "DynamicOptions",
    "analysis.comparison": "Comparison compare",
    "analysis.synthesis": "synthesize",
    "analysis.validation": "Validation validate",
    "analysis.propagation": "propagate",
    "reporting.run": "report",
    "reporting.curves": "plot_cumulative_error plot_degree_amplitudes plot_rms_by_latitude"
    " plot_triangle",
    "reporting.maps": "plot_map",
    "reporting.residuals": "plot_convergence plot_residual_spectrum plot_residuals_by_orbit"
    " plot_residuals_by_place plot_residuals_by_time",
    "studies.runner": "run",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = ["__version__", *sorted(_MODULES)]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'pygrav' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pygrav.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
