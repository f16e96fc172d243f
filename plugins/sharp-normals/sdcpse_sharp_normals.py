"""Normals that keep sharp edges and ignore outliers, for pyvista-sdcpse.

Each neighbourhood finds the plane of least median residual. Each point then adopts the nearby plane
that suits it best, and refines it on the neighbours that agree with it.
"""

import itertools

import numpy as np

import pyvista_sdcpse as sd

# Planes tried in each neighbourhood. More find a small face more surely, and take longer.
_TRIALS = 32
# A neighbour this many median residuals off a fit has no weight. Lower keeps blunter edges, and
# averages less noise away.
_REJECTION = 6.0
# A plain fit is used unless its residual is this many times the robust fit's.
_SMOOTH = 1.5
# Residuals below this share of a neighbourhood's radius are rounding.
_ROUNDING = 1e-7
# Rounds of reweighting. More shed outliers that lie closer to a curved surface.
_STEPS = 5
_CHUNK = 2048  # points at a time, to bound memory


@sd.hookimpl
def sdcpse_normal_estimators() -> dict[str, sd.NormalEstimator]:
    """Offer `sharp`."""
    return {"sharp": sd.NormalEstimator(sharp_normals)}


def sharp_normals(points: np.ndarray, neighbors: np.ndarray, degree: int = 3) -> np.ndarray:
    """Unoriented (n, d) normals. Where the surface is smooth, they come from a fit of `degree`."""
    chunks = np.array_split(neighbors, len(points) // _CHUNK + 1)
    found = [_robust_planes(points[rows]) for rows in chunks]
    normals, anchors, scatter = map(np.concatenate, zip(*found, strict=True))

    def refined(rows: np.ndarray) -> np.ndarray:
        # Beside an edge, the other face's planes fit as well, but do not pass through the point.
        miss = np.abs(np.einsum("mkd,mkd->mk", points[rows[:, :1]] - anchors[rows], normals[rows]))
        best = rows[np.arange(len(rows)), np.argmin(miss + scatter[rows], axis=1)]
        return _refine(points[rows], normals[best], anchors[best], scatter[best], degree)

    return np.concatenate([refined(rows) for rows in chunks])


def _robust_planes(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For (m, k, d) patches: a normal, a point on the plane, and the median residual."""
    offsets = patches - patches[:, :1]
    rounding = _ROUNDING * _radius(offsets)
    heights = _least_median_heights(offsets)
    for _ in range(2):
        weights = _biweight(heights, np.median(np.abs(heights), axis=1, keepdims=True) + rounding)
        centre = np.einsum("mk,mkd->md", weights, offsets) / weights.sum(axis=1, keepdims=True)
        centred = offsets - centre[:, None]
        normals = np.linalg.eigh(centred.swapaxes(1, 2) * weights[:, None] @ centred)[1][..., 0]
        heights = np.einsum("mkd,md->mk", centred, normals)
    return normals, patches[:, 0] + centre, np.median(np.abs(heights), axis=1)


def _least_median_heights(offsets: np.ndarray) -> np.ndarray:
    """The (m, k) heights over the best of some planes, each through d of the points."""
    m, k, dim = offsets.shape
    picks = np.random.default_rng(0).random((_TRIALS, k)).argsort(axis=1)[:, :dim]
    sides = offsets[:, picks[:, 1:]] - offsets[:, picks[:, :1]]
    if dim == 3:
        normals = np.cross(sides[:, :, 0], sides[:, :, 1])
    else:
        normals = sides[:, :, 0, ::-1] * [-1, 1]
    lengths = np.linalg.norm(normals, axis=-1)
    spanned = lengths > _ROUNDING * _radius(offsets) ** (dim - 1)
    heights = normals / np.where(spanned, lengths, 1)[..., None] @ offsets.swapaxes(1, 2)
    heights -= heights[:, np.arange(_TRIALS), picks[:, 0], None]
    medians = np.where(spanned, np.median(np.abs(heights), axis=-1), np.inf)
    return heights[np.arange(m), medians.argmin(axis=1)]


def _refine(
    patches: np.ndarray, normals: np.ndarray, anchors: np.ndarray, scatter: np.ndarray, degree: int
) -> np.ndarray:
    """The normal at each patch's first point, of a height function over the given plane."""
    offsets = patches - patches[:, :1]
    radius = _radius(offsets)
    tangents = np.linalg.svd(normals[:, None])[2][:, 1:]
    u = offsets @ tangents.swapaxes(1, 2) / radius[..., None]
    heights = np.einsum("mkd,md->mk", patches - anchors[:, None], normals) / radius
    window = np.exp(-np.sum(u * u, axis=-1))

    # The plane's residuals include the curvature: tighten as the quadric takes that up.
    residuals, typical = heights, scatter[:, None] / radius + _ROUNDING
    for _ in range(_STEPS):
        weights = window * _biweight(residuals, typical)
        slope, residuals, spread = _fit(u, heights, weights, 2, (_REJECTION * typical) ** 2)
        median = np.median(np.abs(residuals), axis=1, keepdims=True)
        typical = np.minimum(typical, median + _ROUNDING)
    plain_slope, _, plain_spread = _fit(u, heights, window**2, degree, damping=0.0)
    slope = np.where((plain_spread < _SMOOTH * spread)[:, None], plain_slope, slope)
    return normals - np.einsum("mt,mtd->md", slope, tangents)


def _radius(offsets: np.ndarray) -> np.ndarray:
    return np.linalg.norm(offsets, axis=-1).max(axis=1, keepdims=True) + np.finfo(float).tiny


def _biweight(residuals: np.ndarray, median: np.ndarray) -> np.ndarray:
    """Tukey's weights, for residuals whose median size is given."""
    return np.maximum(1 - (residuals / (_REJECTION * median)) ** 2, 0) ** 2


def _fit(
    u: np.ndarray,
    heights: np.ndarray,
    weights: np.ndarray,
    degree: int,
    damping: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weighted least squares: the slope at u = 0, the residuals, and their weighted RMS.

    The damping pulls terms that the points do not settle to zero, and so towards the plane.
    """
    axes = range(u.shape[-1])
    terms = [
        u[..., list(factors)].prod(axis=-1)
        for count in range(degree + 1)
        for factors in itertools.combinations_with_replacement(axes, count)
    ]
    basis = np.stack(terms, axis=1)
    weighted = basis * weights[:, None]
    ridge = (np.asarray(damping) + _ROUNDING**2)[..., None] * np.eye(len(terms))
    matrix = weighted @ basis.swapaxes(1, 2) + ridge
    coefficients = np.linalg.solve(matrix, weighted @ heights[..., None])[..., 0]
    residuals = heights - np.einsum("ml,mlk->mk", coefficients, basis)
    spread = np.sqrt(np.sum(weights * residuals**2, axis=1) / (weights.sum(axis=1) + _ROUNDING))
    return coefficients[:, 1 : 1 + len(axes)], residuals, spread
