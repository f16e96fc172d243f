"""Colours come as 8 bits, as 16 bits or as fractions."""

import numpy as np

from .table import as_declared


def compact_colours(values: np.ndarray) -> np.ndarray:
    """Give whole-numbered colours the smallest unsigned type that holds them."""
    small = as_declared(values, np.dtype(np.uint8))
    return small if small.dtype == np.uint8 else as_declared(values, np.dtype(np.uint16))


def as_16_bits(colours: np.ndarray) -> np.ndarray | None:
    """Scale colours to the range of 16 bits, or return None if they fit no usual range."""
    if colours.dtype.kind not in "iuf" or not ((colours >= 0) & (colours < 2**16)).all():
        return None
    top = colours.max(initial=0)
    if colours.dtype.kind == "f" and top <= 1:
        return np.round(colours.astype(float) * 65535).astype(np.uint16)
    if (colours % 1).any():
        return None
    # The LAS specification asks for 8-bit colours to be multiplied by 256.
    return colours.astype(np.uint16) << (8 if top < 256 else 0)
