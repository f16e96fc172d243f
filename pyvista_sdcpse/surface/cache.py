"""The surfaces that are kept for each dataset. Any thread may ask for one."""

import weakref
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyvista as pv

from ..lazy import Lock
from ..mesh.faces import cell_arrays, faces_of, visible_points
from ..options import Options, parse_options
from ..plugins import plugin_manager
from . import Surface

_KEPT = 4  # surfaces with different options; each holds its operators


class _Entry(NamedTuple):
    surface: Surface
    inputs: list[np.ndarray]  # copies of all that it was made from, but for the points and the key


@dataclass
class _Cache:
    entries: dict[Options, _Entry] = field(default_factory=dict)  # the last one used comes last
    lock: Lock = field(default_factory=Lock)


# By the id of a living dataset, as datasets are not hashable.
_caches: dict[int, _Cache] = {}


def cached_surface(
    dataset: pv.DataSet, normals: np.ndarray | None, keywords: dict[str, Any]
) -> Surface:
    """The dataset's surface with these normals, and the options and any `faces` of `keywords`."""
    cache = _cache_of(dataset)
    options = parse_options({name: value for name, value in keywords.items() if name != "faces"})
    normals = None if options.normal_estimator else normals
    # An array cannot be part of a key, and is compared as the normals are.
    position = options.viewpoint if np.ndim(options.viewpoint) < 2 else "by point"
    key, faces = replace(options, progress_bar=False, viewpoint=position), keywords.get("faces")
    with cache.lock:
        points, entries = visible_points(dataset), cache.entries
        if faces is not None:
            return Surface(points, normals=normals, **keywords)
        # A plugin that was replaced may have changed what a name means.
        given = normals, normals is None, options.viewpoint, plugin_manager().replacements
        inputs = [np.asarray(() if each is None else each) for each in given]
        inputs += cell_arrays(dataset) if options.use_faces else []
        for stale in [k for k, old in entries.items() if not _same(old.surface.points, points)]:
            del entries[stale]
        entry = entries.pop(key, None)
        kept = entry.inputs if entry else []
        if entry is None or len(kept) != len(inputs) or not all(map(_same, kept, inputs)):
            keywords = keywords | {"faces": faces_of(dataset) if options.use_faces else None}
            entry = _Entry(Surface(points, normals=normals, **keywords), list(map(np.copy, inputs)))
        entry.surface._progress_bar = options.progress_bar
        entries[key] = entry
        if len(entries) > _KEPT:
            del entries[next(iter(entries))]
        return entry.surface


def _cache_of(dataset: pv.DataSet) -> _Cache:
    """The dataset's cache, which is freed as soon as it is."""
    # PyVista caches the accessor on the dataset. That cycle is collected late, and with PyVista
    # 0.48 never, so a loop over scans would keep every scan's operators.
    with suppress(AttributeError, KeyError):
        delattr(dataset, "sdcpse")
    new = _Cache()
    cache = _caches.setdefault(id(dataset), new)
    if cache is new:
        weakref.finalize(dataset, _caches.pop, id(dataset), None)
    return cache


def _same(kept: np.ndarray, current: np.ndarray) -> bool:
    """Compare by value: VTK does not hear of every change made in place."""
    return np.array_equal(kept, current) or np.array_equal(kept, current, equal_nan=True)
