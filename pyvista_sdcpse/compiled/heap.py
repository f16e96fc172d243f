"""A binary heap in two arrays, for compiled code. Its size is kept by the caller."""

import numpy as np

from .jit import inner


@inner
def push(keys: np.ndarray, items: np.ndarray, size: int, key: float, item: int) -> None:
    """Add to a binary heap of `size` items, whose least key is in slot 1."""
    at = size + 1
    while at > 1 and keys[np.uint64(at >> 1)] > key:
        child, parent = np.uint64(at), np.uint64(at >> 1)
        keys[child], items[child] = keys[parent], items[parent]
        at >>= 1
    keys[at], items[at] = key, item


@inner
def pop(keys: np.ndarray, items: np.ndarray, size: int) -> None:
    """Remove the item with the least key."""
    key, at = keys[size], 1
    while 2 * at < size:
        child = 2 * at + (keys[np.uint64(2 * at + 1)] < keys[np.uint64(2 * at)])
        if keys[np.uint64(child)] >= key:
            break
        keys[np.uint64(at)], items[np.uint64(at)] = keys[np.uint64(child)], items[np.uint64(child)]
        at = child
    keys[at], items[at] = key, items[size]


@inner
def lift(
    keys: np.ndarray, items: np.ndarray, places: np.ndarray, at: int, key: float, item: int
) -> None:
    """Put an item at or above a slot, in a heap that knows the `places` of its items."""
    while at > 1 and keys[np.uint64(at >> 1)] > key:
        child, parent = np.uint64(at), np.uint64(at >> 1)
        keys[child], items[child] = keys[parent], items[parent]
        places[np.uint64(items[child])], at = at, at >> 1
    keys[np.uint64(at)], items[np.uint64(at)], places[np.uint64(item)] = key, item, at


@inner
def take(keys: np.ndarray, items: np.ndarray, places: np.ndarray, size: int) -> None:
    """`pop` for such a heap. The gap sinks to the bottom, where the last item fills it."""
    at, key, keys[size] = 1, keys[size], np.inf
    while 2 * at < size:
        child = np.uint64(2 * at + (keys[np.uint64(2 * at + 1)] < keys[np.uint64(2 * at)]))
        keys[np.uint64(at)], items[np.uint64(at)] = keys[child], items[child]
        places[np.uint64(items[child])], at = at, np.int64(child)  # type: ignore[assignment]
    lift(keys, items, places, at, key, items[size])
