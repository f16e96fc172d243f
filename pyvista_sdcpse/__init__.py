"""Calculus and PDEs directly on point clouds, by Surface DC-PSE."""

from importlib.metadata import version

from . import accessor as _accessor  # noqa: F401  (it registers `dataset.sdcpse`)
from .errors import SurfaceError, SurfaceWarning
from .images.surfaces import from_labels
from .io import read
from .moving.state import FlowError, FlowState
from .operator import Operator, block
from .plugins import KernelBasis, NormalEstimator, hookimpl, plugin_manager
from .report import Report
from .surface import Surface, distribute

__version__ = version("pyvista-sdcpse")
__all__ = [
    "FlowError",
    "FlowState",
    "KernelBasis",
    "NormalEstimator",
    "Operator",
    "Report",
    "Surface",
    "SurfaceError",
    "SurfaceWarning",
    "block",
    "distribute",
    "from_labels",
    "hookimpl",
    "plugin_manager",
    "read",
]
