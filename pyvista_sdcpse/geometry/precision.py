"""Coordinates whose rounding is not small beside the spacing."""

import numpy as np

from ..errors import warn
from .cloud import Cloud
from .typical import evenly

_COARSE = 0.05  # rounding, over the spacing, from which curvature is mostly noise
_TERRACED = 0.6  # the same after smoothing, which takes deeper steps for separate sheets


def warn_of_rounding(cloud: Cloud, given: np.ndarray) -> None:
    """Warn if the points were once float32 and lie too far from the origin for it.

    The values tell, not their type: a reader may have widened them since.
    """
    sample = given[evenly(len(given))]
    sample = sample[(np.abs(sample) < np.finfo(np.float32).max).all(axis=1)]
    if not len(sample) or not len(cloud.points):
        return
    single = sample.astype(np.float32)
    # Whole numbers fit float32 too, but leave its last bit unused.
    was_single = (single == sample).all() and (single.view(np.int32) & 1).any()
    step = np.spacing(np.median(np.abs(single if was_single else sample), axis=0)).max()
    rows = evenly(len(cloud.points))
    spacing = np.median(cloud.spacing[rows])
    smoothed = cloud.lengths is not None and np.median(cloud.lengths[rows]) > 0
    if step > (_TERRACED if smoothed else _COARSE) * spacing:
        remedy = "" if smoothed else ", or give a smoothing length"
        warn(
            f"The coordinates are rounded to {step:.2g} ({'float32' if was_single else 'float64'}, "
            f"far from the origin), and the spacing is only {spacing:.2g}, so derivatives are "
            f"noisy. Export them as doubles or about a nearer origin{remedy}."
        )
