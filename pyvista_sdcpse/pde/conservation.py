"""The one correction of mass. The Laplacian's rows are consistent, but not conservative."""

import numpy as np

from ..solvers.pieces import Pieces


def excess_by_point(pieces: Pieces, excess: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """What to take from each point, to lower each piece's mean by its excess.

    Points give in proportion to their capacity, and no more than that. So one that the flow has not
    reached gives nothing: there a correction would show, or a reaction could amplify it.
    """
    available = np.maximum(np.maximum(pieces.means(capacity), np.abs(excess)), 1e-300)
    return capacity * (excess / available)[pieces.labels]
