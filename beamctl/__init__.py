"""Plan, apply, measure and check phased-array beams.

The names in `__all__` are the public interface; every submodule is private. They load on first
use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from beamctl._version import __version__
from beamctl.errors import (
    AbortedError,
    BeamctlError,
    DaemonError,
    HardwareError,
    InputError,
    LeaseError,
    LimitError,
    NotFoundError,
)

if TYPE_CHECKING:
    from beamctl.api.client import Client
    from beamctl.api.exporting.export import export
    from beamctl.api.inspecting import inspect
    from beamctl.api.local import local_daemon
    from beamctl.api.offline import calibrate, characterize, compare, cover, design, plan
    from beamctl.api.pairs import compare_runs, monopulse
    from beamctl.api.run import Run
    from beamctl.api.scans import nearfield
    from beamctl.api.studies.study import Study, study
    from beamctl.config.beam import load_beam
    from beamctl.config.bench import Bench, load_bench
    from beamctl.model.figures.metrics import Metrics
    from beamctl.model.pattern import Pattern
    from beamctl.planning import Outcome, Plan
    from beamctl.synthesis.design.base import Design

__all__ = [
    "AbortedError",
    "BeamctlError",
    "Bench",
    "Client",
    "DaemonError",
    "Design",
    "HardwareError",
    "InputError",
    "LeaseError",
    "LimitError",
    "Metrics",
    "NotFoundError",
    "Outcome",
    "Pattern",
    "Plan",
    "Run",
    "Study",
    "__version__",
    "calibrate",
    "characterize",
    "compare",
    "compare_runs",
    "cover",
    "design",
    "export",
    "inspect",
    "load_beam",
    "load_bench",
    "local_daemon",
    "monopulse",
    "nearfield",
    "plan",
    "study",
]

_MODULE_OF = {
    "Bench": "config.bench",
    "Client": "api.client",
    "Design": "synthesis.design.base",
    "Metrics": "model.figures.metrics",
    "Outcome": "planning",
    "Pattern": "model.pattern",
    "Plan": "planning",
    "Run": "api.run",
    "Study": "api.studies.study",
    "study": "api.studies.study",
    "calibrate": "api.offline",
    "characterize": "api.offline",
    "compare": "api.offline",
    "design": "api.offline",
    "export": "api.exporting.export",
    "inspect": "api.inspecting",
    "load_beam": "config.beam",
    "cover": "api.offline",
    "compare_runs": "api.pairs",
    "monopulse": "api.pairs",
    "load_bench": "config.bench",
    "local_daemon": "api.local",
    "nearfield": "api.scans",
    "plan": "api.offline",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'beamctl' has no attribute {name!r}")
        return getattr(import_module(f"beamctl.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
