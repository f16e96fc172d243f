"""The two hooks, and the manager that finds their implementations."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

import numpy as np
import pluggy

from .errors import SurfaceError, warn

PROJECT = "pyvista_sdcpse"
# The built-ins load as plugins do, but by module, so that they need no installed metadata.
_BUILT_IN = (f"{PROJECT}.geometry.estimators", f"{PROJECT}.dcpse.windows")

hookimpl = pluggy.HookimplMarker(PROJECT)
_hookspec = pluggy.HookspecMarker(PROJECT)
_failures: dict[str, str] = {}


@dataclass(frozen=True)
class NormalEstimator:
    """A way to find normals from bare points.

    Parameters
    ----------
    estimator : callable
        ``estimator(points, neighbors)`` returns (n, d) normals of any length. ``points`` is (n, d):
        the distinct, usable points, in the package's own order. ``neighbors`` is (n, k) indices,
        nearest first, starting with the point itself. An estimator with a parameter ``degree``
        also gets the polynomial degree that keeps the order of convergence.
    oriented : bool
        Whether the signs are to be kept. Otherwise the package orients the normals.
    """

    estimator: Callable[..., np.ndarray]
    oriented: bool = False


@dataclass(frozen=True)
class KernelBasis:
    """The space in which a kernel is sought: a window times trial functions.

    Parameters
    ----------
    window : callable
        ``window(r)`` is non-negative, for an array of distances over the cutoff, in [0, 1].
    functions : callable, optional
        ``functions(z, degree)`` returns (m, l) trial functions at (m, d) offsets over the cutoff,
        in place of the monomials. It needs at least as many as there are monomials of degree 1 to
        ``degree``; the package adds the constant where the method calls for it.
    width : float, optional
        The ε/r_c of the Gaussian that the window resembles. If it is given, the window is raised
        to the power that brings it to the best width for each order.
    """

    window: Callable[[np.ndarray], np.ndarray]
    functions: Callable[[np.ndarray, int], np.ndarray] | None = None
    width: float | None = None


class _Hooks:
    @_hookspec
    def sdcpse_normal_estimators(self) -> Any:
        """Return a dict of `NormalEstimator` by name."""

    @_hookspec
    def sdcpse_kernel_bases(self) -> Any:
        """Return a dict of `KernelBasis` by name."""


@cache
def _bare_manager() -> pluggy.PluginManager:
    manager = pluggy.PluginManager(PROJECT)
    manager.add_hookspecs(_Hooks)
    for module in _BUILT_IN:
        manager.register(import_module(module))
    return manager


@cache
def plugin_manager() -> pluggy.PluginManager:
    """The pluggy manager, with the built-in and the installed plugins registered."""
    manager = _bare_manager()
    # One at a time, so that a broken plugin costs only its own names.
    for entry in entry_points(group=PROJECT):
        try:
            plugin = entry.load()
            if not manager.is_registered(plugin):
                manager.register(plugin, name=entry.name)
        except Exception as error:
            _failures[entry.name] = f"({entry.value}) {type(error).__name__}: {error}"
    for name, cause in _failures.items():
        warn(f"The plugin {name!r} failed to load {cause}. Repair or uninstall it.")
    return manager


@dataclass(frozen=True)
class Offer:
    """What a plugin offers under one name."""

    value: Any
    title: str  # names it and its plugin, for messages

    def error(self, fault: str) -> SurfaceError:
        """An error that lays the fault at the plugin's door."""
        return SurfaceError(f"The {self.title} {fault}. Repair the plugin, or choose another.")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name the plugin in whatever its code raises."""
        try:
            yield
        except Exception as error:
            raise self.error(f"raised {type(error).__name__}: {error}") from error


def find_estimator(name: str) -> Offer:
    """The registered `NormalEstimator` of that name."""
    return _find(name, "sdcpse_normal_estimators", NormalEstimator, "normal estimator")


def find_basis(name: str) -> Offer:
    """The registered `KernelBasis` of that name."""
    return _find(name, "sdcpse_kernel_bases", KernelBasis, "kernel")


def _find(name: str, hook: str, kind: type, noun: str) -> Offer:
    offers: dict[str, Offer] = {}
    implementations = getattr(plugin_manager().hook, hook).get_hookimpls()
    faults = {plugin: f"failed to load {cause}" for plugin, cause in _failures.items()}
    for implementation in implementations:
        plugin = getattr(implementation.plugin, "__name__", implementation.plugin_name)
        if plugin.isdigit():  # pluggy's name for an anonymous instance
            plugin = type(implementation.plugin).__name__
        try:
            offered = implementation.function()
            if not isinstance(offered, Mapping | None):
                raise TypeError(f"it must return a dict of {kind.__name__} by name")
        except Exception as error:
            faults[plugin] = f"failed in {hook} with {type(error).__name__}: {error}"
            warn(f"The plugin {plugin!r} {faults[plugin]}. Repair or uninstall it.")
            continue
        for key, value in (offered or {}).items():
            offer = Offer(value, f"{noun} {key!r} of the plugin {plugin!r}")
            if offers.setdefault(key, offer) is not offer and key == name:
                warn(f"The {offer.title} is ignored, as its name is taken. Rename it.")
    if name not in offers:
        notes = "".join(f" The plugin {plugin!r} {fault}." for plugin, fault in faults.items())
        known = ", ".join(sorted(map(str, offers)))
        raise SurfaceError(f"Unknown {noun} {name!r}. The known ones are: {known}.{notes}")
    if not isinstance(offers[name].value, kind):
        raise offers[name].error(f"is not a {kind.__name__}")
    return offers[name]
