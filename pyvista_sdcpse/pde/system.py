"""Advection, reaction and diffusion as one system of ordinary differential equations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from ..solvers.domain import Domain
from ..solvers.layout import Layout
from ..solvers.pieces import Pieces
from .advection import Carrier, advection_rows
from .conditions import Conditions
from .diffusivity import build_diffusion

Reaction = Callable[[float, np.ndarray], np.ndarray]
Velocity = np.ndarray | Callable[[float], np.ndarray]


@dataclass(frozen=True)
class System:
    """du/dt = matrix @ u + source(t) + reaction(t, u), for the interleaved species at free points.

    A velocity that changes is not in the matrix, but in `carrier`.
    """

    layout: Layout
    matrix: sparse.csr_array
    source: Callable[[float], np.ndarray]
    reaction: Reaction | None
    conditions: Conditions
    pieces: Pieces
    floating: np.ndarray
    stiffness: float  # a bound on the fastest rate of diffusion
    carrier: Carrier | None
    points: Layout  # of the points, free or not

    @property
    def species(self) -> int:
        """The number of unknowns at each point."""
        return self.conditions.values.shape[1]

    @property
    def changes(self) -> bool:
        """Whether the conditions or the velocity depend on time."""
        return bool(self.conditions.later or self.carrier)

    def matrix_at(self, time: float) -> sparse.csr_array:
        """The Jacobian of all but the reaction."""
        if not self.carrier:
            return self.matrix
        rows = self.points.submatrix(self.carrier.rows(time), ~self.conditions.fixed)
        return self.matrix + _for_each_species(rows, self.species)

    def fields(self, time: float, state: np.ndarray) -> np.ndarray:
        """A new (m, s) array of the state and the Dirichlet values."""
        # Reading the conditions is collective, so a rank with no Dirichlet point does it too.
        values = self.conditions.at(time).values
        if len(state) == values.size:
            return state.reshape(-1, self.species).copy()
        fields = values.copy()
        fields[~self.conditions.fixed] = state.reshape(-1, self.species)
        return fields

    def reaction_rate(self, time: float, state: np.ndarray) -> np.ndarray:
        """The reaction's part of du/dt."""
        if self.reaction is None:
            return np.zeros(len(state))
        rate = self.reaction(time, self.fields(time, state))
        return (rate if rate.size == len(state) else rate[~self.conditions.fixed]).ravel()

    def rate(self, time: float, state: np.ndarray) -> np.ndarray:
        """du/dt."""
        return self._transport(time, state) + self._rest(time, state)

    def centred_rate(self, time: float, state: np.ndarray) -> np.ndarray:
        """du/dt, without the rounding by which a constant would drift over very long steps."""
        means = self.floating[:, None] * self.pieces.means(state.reshape(-1, self.species))
        centred = state - means[self.pieces.labels].ravel()
        return self._transport(time, centred) + self._rest(time, state)

    def _rest(self, time: float, state: np.ndarray) -> np.ndarray:
        rate = self.reaction_rate(time, state)
        if not self.carrier:
            return rate
        carried = self.carrier.rate(time, self.fields(time, state))
        return rate + carried[~self.conditions.fixed].ravel()

    def _transport(self, time: float, state: np.ndarray) -> np.ndarray:
        return self.layout.multiply(self.matrix, state) + self.source(time)

    def reaction_jacobian(
        self, time: float, state: np.ndarray, scale: np.ndarray
    ) -> sparse.csr_array:
        """By one difference for each species, which is exact if points react on their own.

        Otherwise it is only a guess. That slows Newton's method, and does not change its result.
        """
        count, base = len(state) // self.species, self.reaction_rate(time, state)
        blocks = np.empty((count, self.species, self.species))
        for i in range(self.species):
            moved = state.copy()
            nudge = 1e-8 * (np.abs(state[i :: self.species]) + 1e-3 * scale[i])
            moved[i :: self.species] += nudge
            change = self.reaction_rate(time, moved) - base
            blocks[:, :, i] = change.reshape(count, self.species) / nudge[:, None]
        blocks[~np.isfinite(blocks)] = 0
        arrays = blocks, np.arange(count), np.arange(count + 1)
        return sparse.bsr_array(arrays, self.matrix.shape, blocksize=blocks.shape[1:]).tocsr()


def _for_each_species(rows: sparse.csr_array, species: int) -> sparse.csr_array:
    return rows if species == 1 else sparse.kron(rows, sparse.eye_array(species), "csr")


def build_system(
    domain: Domain,
    conditions: Conditions,
    diffusivity: np.ndarray,
    reaction: Reaction | None,
    velocity: Velocity | None,
) -> System:
    """Assemble the system for an (m, s) or (m, s, 3, 3) diffusivity."""
    layout, (m, species), free = domain.layout, diffusivity.shape[:2], ~conditions.fixed
    columns = layout.with_ghosts(free)
    matrix, fluxes = sparse.csr_array((m * species, len(columns) * species)), {}
    for i in np.flatnonzero(layout.largest(diffusivity, axis=0).reshape(species, -1).any(axis=1)):
        rows = build_diffusion(domain, diffusivity[:, i], conditions).rows
        pick = sparse.csr_array(np.diag(1.0 * (np.arange(species) == i)))
        matrix += rows.matrix if species == 1 else sparse.kron(rows.matrix, pick, "csr")
        fluxes[i] = rows.flux
    stiffness = float(layout.largest(abs(matrix).sum(axis=1)))
    carrier = Carrier(domain, velocity) if callable(velocity) else None
    if isinstance(velocity, np.ndarray):
        matrix += _for_each_species(advection_rows(domain, velocity), species)
    whole, unknown = layout.interleaved(species), np.repeat(free, species)
    given = matrix @ sparse.diags_array(1.0 * whole.with_ghosts(~unknown))

    @lru_cache(1)
    def source_at(time: float) -> np.ndarray:
        now = conditions.at(time)
        source = whole.multiply(given, now.values.ravel())
        for i, flux in fluxes.items():
            source[i::species] += domain.layout.multiply(flux, now.flux[:, i])
        return source[unknown]

    source = source_at if conditions.later else lambda time: source_at(0.0)
    matrix = whole.submatrix(matrix.tocsr(), unknown)
    matrix.eliminate_zeros()
    floating = ~domain.pieces.any(conditions.fixed | (conditions.transfer > 0))
    parts = reaction, conditions, domain.pieces.within(free), floating, stiffness, carrier, layout
    return System(whole.within(unknown), matrix, source, *parts)
