"""A check for each hook, which a plugin's author calls from a test.

Each takes a registered name, or the object itself, and runs it through `Surface` on shapes with
known answers. It raises `AssertionError` for a wrong answer, and `SurfaceError` for a plugin that
breaks the hook's contract.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from .errors import AskewNormalsWarning, SurfaceWarning, UnusablePointsWarning
from .plugins import KernelBasis, NormalEstimator, find_estimator
from .rounding import SINGLE_ROUNDING
from .surface import Surface

__all__ = ["check_kernel_basis", "check_normal_estimator"]

# How far a measured rate may fall short of the order, at spacings that keep the check quick.
_RATE_SLACK = 0.3


def check_normal_estimator(
    estimator: str | NormalEstimator, *, dims: Sequence[int] = (2, 3), tolerance: float = 5.0
) -> None:
    """Check that an estimator finds the normals of a tilted circle and sphere, at any scale.

    A `local` one must also give the same normals on a part of the points, as a rank would have.

    Parameters
    ----------
    estimator : str or NormalEstimator
    dims : sequence of int
        2 for curves in the plane, 3 for surfaces in space.
    tolerance : float
        The largest error allowed, in degrees. An `oriented` estimator must keep to one side.

    Examples
    --------
    >>> from pyvista_sdcpse.testing import check_normal_estimator
    >>> check_normal_estimator("jet", tolerance=0.1)
    """
    with _on_trial():
        for dim in dims:
            exact, _ = _cap(dim, spacing=0.03)
            for radius in (1.0, 1e-6, 1e6):
                points = radius * (exact + 3.0)
                found = Surface(points, normal_estimator=estimator).normals()
                cosine = np.sum(found * exact, axis=1)
                cosine *= np.copysign(1.0, cosine.sum())
                error = np.degrees(np.arccos(np.clip(cosine, -1, 1))).max()
                _require(
                    error <= tolerance,
                    f"In {dim}D, at a radius of {radius:g}, normals are off by up to {error:.3g}°; "
                    f"{tolerance:g}° is allowed.",
                )
            again = Surface(points, normal_estimator=estimator).normals()
            _require(np.array_equal(found, again), "Two runs differ. Seed any random numbers.")
            if find_estimator(estimator).value.local:
                _check_locality(estimator, dim)


def _check_locality(estimator: str | NormalEstimator, dim: int) -> None:
    """Cut the far side off an ellipsoid's cap, and compare the normals on the near side."""
    points, _ = _cap(dim, spacing=0.03, reach=18)
    along, points = points @ _tilt(dim)[0], points * np.linspace(1, 0.7, dim)
    # Points that are NaN keep the others' `indices` as they were.
    part = np.where(along[:, None] < 0.3, points, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnusablePointsWarning)
        whole, cut = (Surface(p, normal_estimator=estimator).normals() for p in (points, part))
    sine = np.linalg.norm(cut - np.vecdot(cut, whole)[:, None] * whole, axis=1)[along < -0.3].max()
    _require(
        sine <= SINGLE_ROUNDING,
        f"In {dim}D, normals turn by up to {np.degrees(sine):.2g}° when distant points are taken "
        "away, as under MPI. Make the estimator with local=False.",
    )


def check_kernel_basis(
    basis: str | KernelBasis, *, dims: Sequence[int] = (2, 3), orders: Sequence[int] = (2, 4)
) -> None:
    """Check that the gradient and the Laplacian converge at the design order with a basis.

    Parameters
    ----------
    basis : str or KernelBasis
    dims : sequence of int
        2 for curves in the plane, 3 for surfaces in space.
    orders : sequence of int

    Examples
    --------
    >>> from pyvista_sdcpse.testing import check_kernel_basis
    >>> check_kernel_basis("wendland", orders=[2])
    """
    with _on_trial():
        for dim in dims:
            for order in orders:
                coarse, fine = (_errors(basis, dim, order, spacing) for spacing in (0.04, 0.02))
                for operator in coarse:
                    rate = np.log2(coarse[operator] / fine[operator])
                    _require(
                        rate >= order - _RATE_SLACK,
                        f"In {dim}D at order {order}, the {operator} converges at a rate of "
                        f"{rate:.2f}: its error went from {coarse[operator]:.2g} to "
                        f"{fine[operator]:.2g} as the spacing was halved.",
                    )


def _errors(kernel: str | KernelBasis, dim: int, order: int, spacing: float) -> dict[str, float]:
    """RMS errors for exp(a·x) on the unit sphere, relative to the field, away from the boundary."""
    points, inner = _cap(dim, spacing)
    # Across the cap's middle, so that the errors' size varies little over the cap.
    a = 6.0 * _tilt(dim)[0]
    along = points @ a
    field = np.exp(along)
    gradient = a - along[:, None] * points
    laplacian = a @ a - along**2 - (dim - 1) * along
    surface = Surface(points, normals=points, kernel=kernel, order=order)
    misses = {
        "gradient": surface.gradient() @ field / field[:, None] - gradient,
        "Laplacian": surface.laplace_beltrami("free") @ field / field - laplacian,
    }
    return {name: np.sqrt(np.mean(miss[inner] ** 2)) for name, miss in misses.items()}


def _cap(dim: int, spacing: float, reach: int = 9) -> tuple[np.ndarray, np.ndarray]:
    """A part of the unit sphere, with the same uneven pattern at every spacing; and its middle."""
    grid = np.indices([2 * reach + 1] * (dim - 1)).reshape(dim - 1, -1).T - reach
    flat = spacing * (grid + np.random.default_rng(0).uniform(-0.25, 0.25, grid.shape))
    points = np.column_stack([flat, np.sqrt(1 - np.sum(flat**2, axis=1))])
    return points @ _tilt(dim), np.abs(grid).max(axis=1) <= 4


def _tilt(dim: int) -> np.ndarray:
    return np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]


@contextmanager
def _on_trial() -> Iterator[None]:
    """A fallback's warning is a failure. Accuracy is judged by the check's own tolerance."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", SurfaceWarning)
            warnings.simplefilter("ignore", AskewNormalsWarning)
            yield
    except SurfaceWarning as warning:
        raise AssertionError(str(warning)) from None


def _require(condition: bool | np.bool_, message: str) -> None:
    # Not `assert`, which `python -O` removes.
    if not condition:
        raise AssertionError(message)
