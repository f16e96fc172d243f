"""A binary heap in two arrays, for compiled code. Its size is kept by the caller."""

import numpy as np

from .jit import inner


@inner
def lift(
    keys: np.ndarray, items: np.ndarray, places: np.ndarray, at: int, key: float, item: int
) -> None:
    """Put an item at or above a slot. The least key is in slot 1, and items have `places`."""
    while at > 1 and keys[np.uint64(at >> 1)] > key:
        child, parent = np.uint64(at), np.uint64(at >> 1)
        keys[child], items[child] = keys[parent], items[parent]
        places[np.uint64(items[child])], at = at, at >> 1
    keys[np.uint64(at)], items[np.uint64(at)], places[np.uint64(item)] = key, item, at


@inner
def take(keys: np.ndarray, items: np.ndarray, places: np.ndarray, size: int) -> None:
    """Remove the least item. The gap sinks to the bottom, where the last item fills it."""
    at, key, keys[size] = 1, keys[size], np.inf
    while 2 * at < size:
        child = np.uint64(2 * at + (keys[np.uint64(2 * at + 1)] < keys[np.uint64(2 * at)]))
        keys[np.uint64(at)], items[np.uint64(at)] = keys[child], items[child]
        places[np.uint64(items[child])], at = at, np.int64(child)  # type: ignore[assignment]
    lift(keys, items, places, at, key, items[size])
