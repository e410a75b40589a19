"""A real-time controller for nonlinear plants, made from a recording."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `rtmatch --help` and a served plant never import Numba.
# Each also needs its line in __init__.pyi, for editors and type checkers.
_HOMES = {
    "RtmatchError": "errors",
    "RtmatchWarning": "errors",
    "LinkError": "errors",
    "fit": "identify.fit",
    "load": "model.model",
    "Model": "model.model",
    "Match": "model.matching.match",
    "hankel_matrices": "identify.theorem",
    "theorem1": "identify.theorem",
    "samples_needed": "model.structure",
    "lpv_terms": "model.classes",
    "affine_terms": "model.classes",
    "hammerstein_map": "model.classes",
    "Controller": "control.controller",
    "closed_loop": "control.in_process",
    "export_c": "export.project",
    "Export": "export.project",
    "Run": "runs.run",
    "Plant": "control.plant",
    "Status": "runs.status",
    "Log": "logs.reading",
    "read_log": "logs.reading",
    "read_run": "runs.reader",
    "Loop": "link.loop",
    "serve": "link.serving.server",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtmatch' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"rtmatch.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
