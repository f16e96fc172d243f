"""The two hooks, and the manager that finds their implementations."""

import inspect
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


@dataclass(frozen=True, eq=False)
class NormalEstimator:
    """A way to find normals from bare points.

    Parameters
    ----------
    estimator : callable
        ``estimator(points, neighbors)`` returns (n, d) normals of any length. ``points`` is (n, d):
        the distinct, usable points, in the package's own order. ``neighbors`` is (n, k) indices,
        nearest first, starting with the point itself. An estimator with a parameter ``degree``
        also gets the polynomial degree that keeps the order of convergence. One with a parameter
        ``indices`` gets each point's (n,) index in the input, to look up its colour or intensity.
    oriented : bool
        Whether the signs are to be kept. Otherwise the package orients the normals.
    local : bool
        Whether a normal depends only on the points near it. If not, it gets the whole cloud under
        MPI too, on rank 0.
    """

    estimator: Callable[..., np.ndarray]
    oriented: bool = False
    local: bool = True


@dataclass(frozen=True, eq=False)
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


class _Manager(pluggy.PluginManager):
    """A plugin that is registered again, as from a notebook's cell, replaces its earlier self."""

    replacements = 0  # each may have changed what a name means

    def register(self, plugin: object, name: str | None = None) -> str | None:
        wanted = name or self.get_canonical_name(plugin)
        for old_name, old in self.list_name_plugin():
            # Two instances of one class are two plugins. A class that was defined anew is not.
            is_redefined = old_name == wanted or type(old) is not type(plugin)
            if old is plugin or (is_redefined and _title(old) == _title(plugin)):
                self.unregister(old)
                self.replacements += 1
        return super().register(plugin, name)


def _title(thing: object) -> str:
    return getattr(thing, "__name__", type(thing).__name__)


def name_of(option: Any) -> Any:
    """An option as it is, or if it is an estimator or a basis, the name of its function."""
    if isinstance(option, NormalEstimator):
        return _title(option.estimator)
    return _title(option.window) if isinstance(option, KernelBasis) else option


@cache
def _bare_manager() -> _Manager:
    manager = _Manager(PROJECT)
    manager.add_hookspecs(_Hooks)
    for module in _BUILT_IN:
        manager.register(import_module(module))
    return manager


@cache
def plugin_manager() -> _Manager:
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

    def takes(self, parameter: str) -> bool:
        """Whether an estimator's function has a parameter of this name."""
        with self.blamed():
            return parameter in inspect.signature(self.value.estimator).parameters

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name the plugin in whatever its code raises."""
        try:
            yield
        except Exception as error:
            raise self.error(f"raised {type(error).__name__}: {error}") from error


def find_estimator(name: str | NormalEstimator) -> Offer:
    """The registered `NormalEstimator` of that name, or the one that is given."""
    return _find(name, "sdcpse_normal_estimators", NormalEstimator, "normal estimator")


def find_basis(name: str | KernelBasis) -> Offer:
    """The registered `KernelBasis` of that name, or the one that is given."""
    return _find(name, "sdcpse_kernel_bases", KernelBasis, "kernel")


def _find(name: Any, hook: str, kind: type, noun: str) -> Offer:
    if isinstance(name, kind):
        return Offer(name, f"{noun} {name_of(name)!r}")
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
