"""The lowest eigenvalues of -Δ, with a real basis that is orthonormal under the areas."""

from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..solvers.domain import Domain, LaplacianRows
from ..solvers.eigen import lowest_modes
from ..solvers.layout import Layout
from ..solvers.linear import ROUNDING
from ..solvers.lobpcg import Eigenproblem
from ..solvers.progress import Progress, unseen
from .dispersion import without_dispersion

# With fewer points than this for each mode, the highest have under four points to a wavelength.
_POINTS_PER_MODE = {2: 2, 3: 5}
# A mode is iterated until its error is this share of the scheme's own, (λ spacing²)^(order/2),
# and at most the second figure.
_ERROR_SHARE, _COARSEST = 0.02, 2e-4
_ORTHONORMAL = 1e-12  # vectors count as such to within this


class Modes(NamedTuple):
    """Ascending values, and vectors as columns."""

    values: np.ndarray
    vectors: np.ndarray

    @property
    def nbytes(self) -> int:
        """The memory."""
        return self.vectors.nbytes


def eigenmodes(domain: Domain, k: int, backend: str = "scipy") -> Modes:
    """The k lowest modes, each of which lives on one piece. They are kept: do not change them."""

    def find() -> Modes:
        rows = domain.laplacian() if domain.collocates() else domain.weak_rows()
        with domain.progress("Finding modes") as progress:
            values, vectors = _modes_of_pieces(domain, rows, k, backend, progress)
        if rows.linear is None and domain.surface.options.stabilize:
            values = without_dispersion(domain, values, vectors)
        order = np.argsort(values, kind="stable")
        return Modes(values[order], vectors[order].T)

    modes = domain.cache.get(("eigenmodes", k, backend), find)
    _warn_if_unsound(domain, modes.values)
    return modes


def _modes_of_pieces(
    domain: Domain, operator: LaplacianRows, k: int, backend: str, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix's values, and its vectors as rows."""
    pieces = domain.pieces_of(operator.matrix)
    labels, totals = pieces.labels, pieces.totals
    sizes = pieces.counts(np.ones(len(labels), bool))
    largest = np.argsort(-totals, kind="stable")[:k]

    def solve(piece: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        watch = progress if piece == largest[0] else unseen
        return _modes(domain, operator, labels == piece, totals[piece], int(count), backend, watch)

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
    vectors = np.zeros((k, len(labels)))
    for vector, (piece, row) in zip(vectors, (owners[i] for i in chosen), strict=True):
        vector[labels == piece] = found[piece][1][row]
    return values[chosen], vectors


def _modes(
    domain: Domain,
    operator: LaplacianRows,
    piece: np.ndarray,
    area: float,
    count: int,
    backend: str,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest values of the piece in a mask, and their vectors as rows."""
    layout, areas = domain.layout.within(piece), domain.areas[piece]
    values, rows = np.zeros(count), np.ones((count, len(areas)))
    if count > 1:
        tangents, order = domain.surface.dim - 1, domain.surface.order
        unit, squared_spacing = area ** (-2 / tangents), layout.sum(len(areas)) ** (-2 / tangents)

        def tolerance(value: float) -> float:
            error = _ERROR_SHARE * abs(value * squared_spacing) ** (order / 2)
            return min(
                max(error, ROUNDING**0.5), _COARSEST
            )  # half the digits fix the value in full

        matrix, linear = (
            None if each is None else domain.layout.submatrix(each, piece) / -unit
            for each in (operator.matrix, operator.linear)
        )
        problem = Eigenproblem(matrix, areas / area, tangents, layout, backend, tolerance, linear)
        found, vectors = lowest_modes(problem, count, progress)
        # The constant is known exactly.
        others = np.arange(count) != np.abs(found).argmin()
        values[1:], rows[1:] = unit * found[others], vectors.T[others]
    rows *= np.sqrt(areas)
    rows = _orthonormal(rows, layout)
    rows /= np.sqrt(areas)
    highest, lowest = rows.max(axis=1, initial=0.0), rows.min(axis=1, initial=0.0)
    rows *= np.where(layout.max(highest) < layout.max(-lowest), -1.0, 1.0)[:, None]
    return values, rows


def _orthonormal(rows: np.ndarray, layout: Layout) -> np.ndarray:
    """Gram-Schmidt, by Cholesky's method. Nearly dependent rows take several passes."""
    identity = np.eye(len(rows))
    for _ in identity:
        gram = layout.sum(rows @ rows.T)
        if np.abs(gram - identity).max() < _ORTHONORMAL:
            break
        rows = np.linalg.inv(np.linalg.cholesky(gram * (1 + 0.1 * _ORTHONORMAL * identity))) @ rows
    return rows


def _warn_if_unsound(domain: Domain, values: np.ndarray) -> None:
    points = domain.layout.sum(len(domain.areas))
    resolved = points // _POINTS_PER_MODE[domain.surface.dim]
    if values[0] < 0:
        warn(
            f"{np.sum(values < 0)} eigenvalues are negative, so the Laplacian is unstable on these "
            "points. Keep stabilize=True, or lower the order."
        )
    if len(values) > resolved:
        warn(
            f"{points} points resolve about {resolved} modes, and the rest of the "
            f"{len(values)} depend on the sampling. Lower k, or give more points."
        )
