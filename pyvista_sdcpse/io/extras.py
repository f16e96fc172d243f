"""Libraries that only some formats need."""

from importlib import import_module
from types import ModuleType

from ..errors import SurfaceError


class MissingExtraError(SurfaceError, ImportError):
    """The library for a format cannot be imported."""


def load_extra(module: str, extra: str) -> ModuleType:
    """Import a module, or give the command that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this format needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f'Install it with: pip install "pyvista-sdcpse[{extra}]"'
        ) from error
