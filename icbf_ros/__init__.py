"""Information Control Barrier Functions for any sensor and any control-affine system.

The names in `__all__` are the public Python API (docs/api.md), and need no ROS. Everything else in
the package may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from icbf_ros.api.dynamics import Dynamics
    from icbf_ros.api.filter import Gains, InformationFilter, Result
    from icbf_ros.api.models import BeaconModel, HessianModel, MeasurementModel
    from icbf_ros.errors import IcbfError
    from icbf_ros.guard import Guard

__all__ = [
    "BeaconModel",
    "Dynamics",
    "Gains",
    "Guard",
    "HessianModel",
    "IcbfError",
    "InformationFilter",
    "MeasurementModel",
    "Result",
]


def __getattr__(name: str) -> Any:
    """Imported on first use: a node sets its signals and thread limit before NumPy loads."""
    if name in __all__:
        for module in ("errors", "api.dynamics", "api.models", "api.filter", "guard"):
            if hasattr(found := import_module(f"icbf_ros.{module}"), name):
                return getattr(found, name)
    raise AttributeError(f"module 'icbf_ros' has no attribute '{name}'")
