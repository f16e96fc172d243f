"""The surfaces that are kept for each dataset. Any thread may ask for one."""

import weakref
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyvista as pv

from ..lazy import Lock
from ..mesh.faces import cell_arrays, faces_of
from ..mesh.outside import visible_points
from ..options import Options, parse_options
from ..plugins import plugin_manager
from . import Surface

_KEPT = 4  # surfaces with different options; each holds its operators


class _Entry(NamedTuple):
    surface: Surface
    cells: list[np.ndarray]  # copies of what its faces were made from
    replacements: int  # of plugins, when it was made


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
        cells = cell_arrays(dataset) if options.use_faces else []
        for stale in [k for k, kept in entries.items() if not _same(kept.surface.points, points)]:
            del entries[stale]
        entry = entries.pop(key, None)
        if entry is None or not _is_current(entry, normals, options, cells):
            keywords = keywords | {"faces": faces_of(dataset) if options.use_faces else None}
            surface = Surface(points, normals=normals, **keywords)
            entry = _Entry(
                surface, [array.copy() for array in cells], plugin_manager().replacements
            )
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


def _is_current(
    entry: _Entry, normals: np.ndarray | None, options: Options, cells: list[np.ndarray]
) -> bool:
    surface = entry.surface
    same_cells = len(cells) == len(entry.cells) and all(map(np.array_equal, cells, entry.cells))
    same_view = _same(surface.options.viewpoint, options.viewpoint)
    same_plugins = entry.replacements == plugin_manager().replacements
    return same_cells and same_view and same_plugins and _same(surface._normals, normals)


def _same(kept: np.ndarray | None, current: np.ndarray | None) -> bool:
    """Compare by value: VTK does not hear of every change made in place."""
    if kept is None or current is None:
        return kept is current
    return np.array_equal(kept, current) or np.array_equal(kept, current, equal_nan=True)
