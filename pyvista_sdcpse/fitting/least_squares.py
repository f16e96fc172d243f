"""Weighted least squares on many supports at once, in NumPy, as weights on the neighbours."""

import numpy as np

# Added to the moment matrix: a share of its diagonal, and a floor. They serve supports that do not
# determine the polynomial, such as two scan lines. More would spoil the moments at order 6.
_RIDGE, _FLOOR = 1e-14, 1e-20


class LeastSquares:
    """Fits of l functions, given by their (p, k, l) values on supports, under a (p, k) window."""

    def __init__(self, terms: np.ndarray, window: np.ndarray) -> None:
        self._terms, self._weighted = terms, terms * window[..., None]
        self._matrix = terms.swapaxes(1, 2) @ self._weighted
        diagonal = np.einsum("pll->pl", self._matrix)
        diagonal += _RIDGE * diagonal + _FLOOR

    def moments(self, weights: np.ndarray) -> np.ndarray:
        """What (p, k, r) weights give on each function, as (p, l, r)."""
        return self._terms.swapaxes(1, 2) @ weights

    def weights(self, moments: np.ndarray) -> np.ndarray:
        """The smallest (p, k, r) weights that have the (l, r) or (p, l, r) moments."""
        return self._weighted @ np.linalg.solve(self._matrix, moments)

    def damping(self, weights: np.ndarray) -> np.ndarray:
        """Positive (p, k) weights, less their moments.

        They act on the distance of a field from its fit. Added to a row, they damp noise, and
        leave its order as it was.
        """
        return weights - self.weights(self.moments(weights[..., None]))[..., 0]
