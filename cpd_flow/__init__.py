"""Differentially private change-point detection for sensor streams.

The public modules are this one, `cpd_flow.operators`, `cpd_flow.kafka` and `cpd_flow.theory`, and their
public names are those in `__all__`. Everything else may change in any release.
"""

from typing import TYPE_CHECKING, Any

from cpd_flow.core.lazy import load_name

if TYPE_CHECKING:
    from cpd_flow.core.detector import Detector
    from cpd_flow.core.events import Alarm, ChangePoint, Silence, Summary
    from cpd_flow.core.readings import Reading, Rejected
    from cpd_flow.core.settings import Settings
    from cpd_flow.core.status.stages import Status
    from cpd_flow.frames.finding import find_changes
    from cpd_flow.methods.window.offline import Location, locate, nonprivate_curve

__all__ = [
    "Alarm",
    "ChangePoint",
    "Detector",
    "Location",
    "Reading",
    "Rejected",
    "Settings",
    "Silence",
    "Status",
    "Summary",
    "find_changes",
    "locate",
    "nonprivate_curve",
]

# Names load on first use, so that `cpd-flow --help` does not wait for numba.
_MODULES = {
    "Alarm": "core.events",
    "ChangePoint": "core.events",
    "Detector": "core.detector",
    "Location": "methods.window.offline",
    "Reading": "core.readings",
    "Rejected": "core.readings",
    "Settings": "core.settings",
    "Silence": "core.events",
    "Status": "core.status.stages",
    "Summary": "core.events",
    "find_changes": "frames.finding",
    "locate": "methods.window.offline",
    "nonprivate_curve": "methods.window.offline",
}


def __getattr__(name: str) -> Any:
    return load_name(__name__, name, _MODULES)


def __dir__() -> list[str]:
    return __all__
