"""The operators of a fluid on one surface.

Where div u = 0, twice the divergence of the strain rate is the connection Laplacian plus the
Gaussian curvature. Velocity and pressure share their points, so a gradient cannot see a pressure
that alternates. The difference between Δp and div grad p can, and vanishes on a smooth pressure to
the order of the scheme: it joins the equation of continuity, as in Rhie and Chow's interpolation.
"""

import numpy as np
from scipy import sparse

from ..analysis.plane_fit import fit_weights
from ..compiled.csr import Block, multiply, to_matrices
from ..compiled.threads import map_chunks
from ..discretization import Discretization
from ..errors import SurfaceError
from ..solvers.cache import bytes_of
from ..solvers.domain import FEW_LINEAR_ROWS, Domain
from ..solvers.pieces import Pieces
from .elements import Rows, element_rows
from .frames import Frames

# Of the gradient's window, over the support's radius.
_WIDTH = 0.7
# The sum of a row's weights times the spacing, for each degree, above which its support is
# lopsided and is doubled. That is about one row in a hundred on random points.
_LOPSIDED = 0.8
# So many times that, and the support does not determine the polynomial.
_WILD = 4.0
# Of a turn's speed, the share along the normals up to which it is rigid: surely, and possibly.
_SURELY, _POSSIBLY = 1e-3, 0.05


class Membrane:
    """Velocities are complex numbers in `frames`, and zero on the boundary."""

    def __init__(self, domain: Domain) -> None:
        surface = domain.surface
        if (one_sided := surface.cloud.one_sided).any():
            raise SurfaceError(
                f"{surface.indexing.copies[one_sided].sum()} points lie on a surface that is not "
                "orientable, on which flow is not supported. Cut the surface open."
            )
        self.frames, self.free, pieces = Frames(surface.normals), ~surface.boundary, domain.pieces
        # A ragged boundary's rows are of low order too, but no velocity is sought there.
        low_order = surface.rough | (domain.laplacian(surface.boundary).low_order & self.free)
        low_order |= (pieces.means(1.0 * low_order) > FEW_LINEAR_ROWS)[pieces.labels]
        self.low_order = low_order
        if low_order.any():
            rows, alone = element_rows(surface, self.frames)
            self.free &= ~(alone & low_order)
        else:
            rows = self._kernel_rows(domain)
        if low_order.any() and not low_order.all():
            low, high = sparse.diags_array(1.0 * low_order), sparse.diags_array(1.0 - low_order)
            pairs = zip(rows, self._kernel_rows(domain), strict=True)
            rows = Rows(*((low @ linear + high @ kernels).tocsr() for linear, kernels in pairs))
        self.gradient, self._divergence, self.viscous, self.laplacian = rows[:4]
        self.no_slip, self.no_flux = rows[4:]
        self.rigid = _RigidMotions(surface, pieces, self.frames, self.viscous)
        self.nbytes = bytes_of(self.gradient, self._divergence, self.viscous, self.laplacian)

    def _kernel_rows(self, domain: Domain) -> Rows:
        surface, frames = domain.surface, self.frames
        gradient = _smooth_gradient(surface, np.flatnonzero(~self.low_order))
        curvature = sparse.diags_array(np.nan_to_num(surface.gaussian_curvature))
        # The pressure has no boundary condition: its own slope stands in for the flux.
        laplacian, no_slip = domain.laplacian(), domain.laplacian(surface.boundary).matrix
        outward = sparse.diags_array(frames.numbers(surface.conormals).conj()) @ gradient
        return Rows(
            gradient,
            frames.transported(gradient.conj()),
            (frames.transported(no_slip) + curvature).tocsr(),
            (laplacian.matrix + laplacian.flux @ outward.real).tocsr(),
            no_slip,
            laplacian.matrix,
        )

    def divergence(self, velocity: np.ndarray) -> np.ndarray:
        """That of a field of complex numbers."""
        return multiply(self._divergence, velocity).real


def _smooth_gradient(surface: Discretization, rows: np.ndarray) -> sparse.csr_array:
    """These rows of the matrix from numbers to vectors in `Frames`, with small weights.

    The usual rows lean on the closest neighbours. On random points div grad then has eigenvalues of
    the wrong sign, and taking the divergence out of a velocity amplifies its noise fivefold. Under
    a flat window the rows are less accurate, at the same order, and hardly amplify it at all.
    """
    cloud, count, blocks = surface.cloud, len(surface.points), []
    limit = (0.6 + _LOPSIDED * surface.order) / surface.spacing

    def fit(near: np.ndarray, degree: int) -> np.ndarray:
        def work(at: slice) -> Block:
            slopes = np.moveaxis(fit_weights(cloud, near[at], degree, _WIDTH)[..., 1:], 2, 0)
            return Block(near[at, 0], near[at], slopes)

        blocks.extend(found := map_chunks(work, len(near)))
        sizes = [np.hypot(*block.weights).sum(axis=1) for block in found]
        return np.concatenate([np.empty(0), *sizes]) / limit[near[:, 0]]

    lopsided = rows[fit(surface.neighbors[rows], surface.order) > 1]
    wider = cloud.supports.query(2 * surface.neighbors.shape[1], lopsided)[0]
    fit(surface.neighbors[lopsided[fit(wider, surface.order) > _WILD]], 1)
    first, second = to_matrices(blocks, (count, count))
    return sparse.csr_array(first + 1j * second)


class _RigidMotions:
    """The turns that slide a closed piece within itself, which viscosity does not resist.

    A sphere has three, another surface of revolution one, and other pieces none.
    """

    def __init__(
        self, surface: Discretization, pieces: Pieces, frames: Frames, viscous: sparse.csr_array
    ) -> None:
        self._pieces, labels = pieces, pieces.labels
        turns = _closest_turns(surface, pieces)
        self._modes = []
        for turn in turns.swapaxes(0, 1):
            mode, across = frames.numbers(turn), np.vecdot(turn, surface.normals)
            size = pieces.means(np.abs(mode) ** 2)
            share = np.sqrt(pieces.means(across**2) / np.maximum(size, 1e-300))
            possible = (share < _POSSIBLY) & (size > 0) & ~pieces.any(surface.boundary)
            if not possible.any():
                continue
            # The strain of a turn's tangent part is its normal part times the shape operator. If
            # the rows' own error hides that, they cannot tell the turn from a rigid one.
            true = 2 * pieces.means(across**2 * np.sum(surface.shape_operator**2, axis=(1, 2)))
            error = np.abs(true + self._overlap(mode, viscous @ mode))
            rigid = possible & ((share < _SURELY) | (true < error))
            if rigid.any():
                mode = (mode - self.part_of(mode)) * rigid[labels]
                self._modes.append(mode / np.sqrt(self._overlap(mode, mode) + ~rigid)[labels])

    def _overlap(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._pieces.means(first.real * second.real + first.imag * second.imag)

    def part_of(self, velocity: np.ndarray) -> np.ndarray:
        """The orthogonal projection onto the rigid motions."""
        part = np.zeros(len(velocity), complex)
        for mode in self._modes:
            part += self._overlap(mode, velocity)[self._pieces.labels] * mode
        return part


def _closest_turns(surface: Discretization, pieces: Pieces) -> np.ndarray:
    """(m, 3, 3) velocities of three turns of each piece. The first leaves the surface the least."""
    normals, labels = surface.normals, pieces.labels

    def moments(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return pieces.means((first[:, :, None] * second[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)

    arms = surface.points - pieces.means(surface.points)[labels]
    torques = np.cross(arms, normals)
    # The centroid is only as accurate as the areas, so each turn takes the shift that suits it
    # best.
    shifts = -np.linalg.pinv(moments(normals, normals)) @ moments(normals, torques)
    across = torques + np.einsum("mi,mij->mj", normals, shifts[labels])
    axes = np.linalg.eigh(moments(across, across))[1]
    spins, slides = (each.swapaxes(1, 2)[labels] for each in (axes, shifts @ axes))
    return np.cross(spins, arms[:, None]) + slides
