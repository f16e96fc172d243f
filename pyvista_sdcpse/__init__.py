"""Calculus and PDEs directly on point clouds, by Surface DC-PSE."""

from .errors import SurfaceError, SurfaceWarning

__all__ = ["SurfaceError", "SurfaceWarning"]
