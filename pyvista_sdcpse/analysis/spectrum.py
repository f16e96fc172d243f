"""The lowest eigenvalues of -Δ, with a real basis that is orthonormal under the areas."""

import numpy as np
from scipy import sparse

from ..discretization import Discretization
from ..errors import SurfaceError, warn
from ..solvers.linear import LinearSolver
from .dispersion import without_dispersion

# A piece of up to this many points is solved densely, which is then quicker than iterating.
_DENSE = 200
# Modes found beyond those wanted, so that no cluster or complex pair is cut short.
_SPARE = 8
# Hundreds of solves repay a factorisation of a matrix of up to this many entries.
_DIRECT_ENTRIES = 30_000_000
# With fewer points than this for each mode, the highest have under four points to a wavelength.
_POINTS_PER_MODE = {2: 2, 3: 5}


def eigenmodes(surface: Discretization, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The k lowest values, ascending, and (m, k) vectors, each of which lives on one piece."""
    labels, areas, matrix = surface.pieces, surface.areas, -surface.laplacian().matrix
    sizes, totals = np.bincount(labels), np.bincount(labels, areas)
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])
    largest = np.argsort(-totals, kind="stable")[:k]

    def solve(piece: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        rows = members[piece]
        shift = totals[piece] ** (-2 / (surface.dim - 1))
        return _modes(matrix[rows][:, rows] / shift, areas[rows], count, shift)

    # By Weyl's law, a piece holds modes in proportion to its area. One that held more asks again.
    most = np.minimum(sizes, max(k - len(sizes), 0) + 1)
    counts = np.minimum(most, np.ceil(1.3 * k * totals / totals.sum()).astype(int) + 1)
    found: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    short = list(largest)
    while short:
        found |= {piece: solve(piece, counts[piece]) for piece in short}
        values = np.concatenate([found[piece][0] for piece in largest])
        highest = np.sort(values)[k - 1] if len(values) >= k else np.inf
        short = [p for p in largest if counts[p] < most[p] and found[p][0][-1] < highest]
        counts[short] = np.minimum(2 * counts[short], most[short])

    owners = [(piece, column) for piece in largest for column in range(counts[piece])]
    chosen = np.argsort(values, kind="stable")[:k]
    vectors = np.zeros((len(labels), k))
    for place, (piece, column) in enumerate(owners[i] for i in chosen):
        vectors[members[piece], place] = found[piece][1][:, column]
    values = values[chosen]
    _warn_if_unsound(surface, values)
    if surface.options.stabilize:
        values = without_dispersion(surface, values, vectors)
    order = np.argsort(values, kind="stable")
    return values[order], vectors[:, order]


def _modes(
    matrix: sparse.csr_array, areas: np.ndarray, count: int, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest modes of one piece, whose matrix is in the given unit."""
    values, basis = np.zeros(1), np.ones((len(areas), 1))
    if count > 1:
        found, vectors = _complex_modes(matrix, count + _SPARE)
        order = np.argsort(found.real, kind="stable")
        order = order[order != np.abs(found).argmin()][: count - 1]
        # The real and imaginary parts of a complex pair span the same plane as the pair.
        real = np.where(found[order].imag < 0, vectors[:, order].imag, vectors[:, order].real)
        values, basis = np.append(values, unit * found[order].real), np.hstack([basis, real])
    root = np.sqrt(areas)[:, None]
    basis = np.linalg.qr(root * basis)[0] / root
    return values, basis * np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(count)])


def _complex_modes(matrix: sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    size = matrix.shape[0]
    if size <= max(_DENSE, 5 * count):
        return np.linalg.eig(matrix.toarray())
    solver = LinearSolver(matrix + sparse.eye_array(size), direct=matrix.nnz <= _DIRECT_ENTRIES)
    inverse = LinearOperator(matrix.shape, solver.solve, dtype=float)
    try:
        # Converging to rounding lets every copy of a repeated eigenvalue emerge.
        values, vectors = eigs(inverse, count, v0=np.random.default_rng(0).normal(size=size))
    except ArpackError as error:
        raise SurfaceError(
            f"The eigenvalues did not converge ({error}). Keep stabilize=True, or lower k."
        ) from error
    return 1 / values - 1, vectors


def _warn_if_unsound(surface: Discretization, values: np.ndarray) -> None:
    resolved = len(surface.points) // _POINTS_PER_MODE[surface.dim]
    if values[0] < 0:
        warn(
            f"{np.sum(values < 0)} eigenvalues are negative, so the Laplacian is unstable on these "
            "points. Keep stabilize=True, or lower the order."
        )
    if len(values) > resolved:
        warn(
            f"{len(surface.points)} points resolve about {resolved} modes, and the rest of the "
            f"{len(values)} depend on the sampling. Lower k, or give more points."
        )
