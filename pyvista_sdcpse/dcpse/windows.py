"""The built-in kernel bases, and the table through which any window reaches compiled code."""

from collections.abc import Callable

import numpy as np

from ..fitting import monomials
from ..plugins import KernelBasis, Offer, hookimpl

# The moment conditions hold for whatever weights were used, so a table costs no accuracy.
_STEPS = 1024
_GAUSSIAN_WIDTH = 0.45


def gaussian(r: np.ndarray) -> np.ndarray:
    """The paper's window."""
    return np.exp(-((r / _GAUSSIAN_WIDTH) ** 2))


def wendland(r: np.ndarray) -> np.ndarray:
    """Wendland's C² function. It ends just past the cutoff, so that the last neighbours count."""
    r = r / 1.25
    return (1 - r) ** 4 * (4 * r + 1)


@hookimpl
def sdcpse_kernel_bases() -> dict[str, KernelBasis]:
    """Offer `gaussian` and `wendland`."""
    return {
        "gaussian": KernelBasis(gaussian, width=_GAUSSIAN_WIDTH),
        "wendland": KernelBasis(wendland, width=0.43),
    }


def tabulate(offer: Offer, width: float, widening: float) -> np.ndarray:
    """The window from 0 to 1. A power of it is a narrower or wider window of the same kind."""
    r = np.linspace(0, 1, _STEPS + 1)
    with offer.blamed():
        table = np.asarray(offer.value.window(r.copy()), dtype=float)
        power = ((offer.value.width or width) / (width * widening)) ** 2
    if table.shape != r.shape:
        raise offer.error(f"returned shape {table.shape} in place of {r.shape} from its window")
    if not (np.isfinite(table).all() and table.max() > 0 and table.min() >= -1e-12 * table.max()):
        raise offer.error("has a window that is negative, not finite, or zero throughout [0, 1]")
    return np.maximum(table / table.max(), 0) ** power


def trial_functions(offer: Offer, lowest: int) -> Callable[[np.ndarray, int], np.ndarray] | None:
    """The basis's own trial functions, checked, and with the constant if `lowest` is 0."""
    if offer.value.functions is None:
        return None

    def checked(z: np.ndarray, degree: int) -> np.ndarray:
        with offer.blamed():
            values = np.asarray(offer.value.functions(z.copy(), degree), dtype=float)
        needed = len(monomials.exponents(z.shape[1], degree, 1))
        if values.ndim != 2 or len(values) != len(z) or values.shape[1] < needed:
            raise offer.error(
                f"returned shape {values.shape} in place of ({len(z)}, {needed} or more) "
                "from its functions"
            )
        if not np.isfinite(values).all():
            raise offer.error("returned trial functions that are not finite")
        return values if lowest else np.column_stack([np.ones(len(z)), values])

    return checked
