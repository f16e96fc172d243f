"""Advection, reaction and diffusion as one system of ordinary differential equations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..discretization import Discretization
from .advection import advection_matrix
from .conditions import Conditions
from .diffusivity import build_diffusion
from .pieces import Pieces

Reaction = Callable[[float, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class System:
    """du/dt = matrix @ u + source + reaction(t, u), for the interleaved species at free points."""

    matrix: sparse.csr_array
    source: np.ndarray
    reaction: Reaction | None
    conditions: Conditions
    pieces: Pieces
    floating: np.ndarray
    # From a state to each sealed piece's leak, and to its mean; and from pieces back to points.
    leaks: tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]
    stiffness: float  # a bound on the fastest rate of diffusion

    @property
    def species(self) -> int:
        """The number of unknowns at each point."""
        return self.conditions.values.shape[1]

    def fields(self, state: np.ndarray) -> np.ndarray:
        """A new (m, s) array of the state and the Dirichlet values."""
        if len(state) == self.conditions.values.size:
            return state.reshape(-1, self.species).copy()
        fields = self.conditions.values.copy()
        fields[~self.conditions.fixed] = state.reshape(-1, self.species)
        return fields

    def reaction_rate(self, time: float, state: np.ndarray) -> np.ndarray:
        """The reaction's part of du/dt."""
        if self.reaction is None:
            return np.zeros(len(state))
        rate = self.reaction(time, self.fields(state))
        return (rate if rate.size == len(state) else rate[~self.conditions.fixed]).ravel()

    def rate(self, time: float, state: np.ndarray) -> np.ndarray:
        """du/dt."""
        return self._transport(state) + self.reaction_rate(time, state)

    def centred_rate(self, time: float, state: np.ndarray) -> np.ndarray:
        """du/dt, without the rounding by which a constant would drift over very long steps."""
        means = self.floating[:, None] * self.pieces.means(state.reshape(-1, self.species))
        centred = state - means[self.pieces.labels].ravel()
        return self._transport(centred) + self.reaction_rate(time, state)

    def _transport(self, state: np.ndarray) -> np.ndarray:
        measure, mean, spread = self.leaks
        rate = self.matrix @ state + self.source
        # A leak is made good where the field moves. Elsewhere a reaction could amplify it.
        activity = np.abs(rate)
        share = measure @ state / np.maximum(mean @ activity, 1e-300)
        return rate - activity * (spread @ np.clip(share, -1, 1))

    def reaction_jacobian(
        self, time: float, state: np.ndarray, scale: np.ndarray
    ) -> sparse.bsr_array:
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
            blocks[:, :, i] = change.reshape(count, -1) / nudge[:, None]
        blocks[~np.isfinite(blocks)] = 0
        return sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)))


def build_system(
    surface: Discretization,
    conditions: Conditions,
    diffusivity: np.ndarray,
    reaction: Reaction | None,
    velocity: np.ndarray | None,
) -> System:
    """Assemble the system for an (m, s) diffusivity."""
    m, species = diffusivity.shape
    matrix, source = sparse.csr_array((m * species, m * species)), np.zeros((m, species))
    measures, means = [sparse.csr_array((0, m * species))], [sparse.csr_array((0, m * species))]
    for i in np.flatnonzero(diffusivity.any(axis=0)):
        terms = build_diffusion(surface, diffusivity[:, i], conditions, slice(i, i + 1))
        pick = sparse.kron(sparse.eye_array(m), sparse.eye_array(1, species, k=i), "csr")
        matrix += pick.T @ terms.matrix @ pick
        source[:, i] = terms.source[:, 0]
        areas = terms.pieces.weights[terms.conserved[:, 0]]
        shares = sparse.diags_array(1 / areas.sum(axis=1)) @ areas
        measures.append(shares @ terms.matrix @ pick)
        means.append(shares @ pick)
    stiffness = float(abs(matrix).sum(axis=1).max())
    if velocity is not None:
        matrix += sparse.kron(advection_matrix(surface, velocity), sparse.eye_array(species), "csr")
    free = np.repeat(~conditions.fixed, species)
    source = (source.ravel() + matrix @ conditions.values.ravel())[free]
    matrix = matrix.tocsr()[free][:, free]
    matrix.eliminate_zeros()
    pieces = Pieces.of(surface)
    inner, floating = pieces.within(~conditions.fixed), ~pieces.any(conditions.fixed)
    measure, mean = (sparse.vstack(parts, "csr")[:, free] for parts in (measures, means))
    leaks = measure, mean, mean.sign().T
    return System(matrix, source, reaction, conditions, inner, floating, leaks, stiffness)
