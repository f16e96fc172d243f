"""Gaussian smoothing as heat flow, on the part of a surface where a field is known."""

import numpy as np

from ..solvers.domain import Domain
from .diffusion import diffuse


def smooth(domain: Domain, fields: np.ndarray, fwhm: float) -> np.ndarray:
    """Smooth (m, s) fields. NaN stays, and insulates."""
    time, result = np.array([fwhm * fwhm / (16 * np.log(2))]), np.full(fields.shape, np.nan)
    alike: dict[bytes, list[int]] = {}
    for column, values in enumerate(fields.T):
        alike.setdefault(np.isnan(values).tobytes(), []).append(column)
    for columns in alike.values():
        known = ~np.isnan(fields[:, columns[0]])
        if known.any():
            start = np.nan_to_num(fields[:, columns])
            flowed = diffuse(domain, start, time, diffusivity=1.0 * known[:, None])[0]
            result[:, columns] = np.where(known[:, None], flowed, np.nan)
    return result
