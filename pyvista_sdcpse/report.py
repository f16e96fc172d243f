"""What was found in a cloud, and what was done about it."""

from dataclasses import dataclass, field

import numpy as np

from .discretization import Discretization, MeshDiscretization
from .geometry.cloud import Cloud
from .geometry.scatter import NOISY
from .geometry.unusable import IN_VOLUME, describe
from .solvers.domain import Domain

# With more than this share of linear rows or rough points, a surface is under-resolved.
COARSE = 0.25
_SPACINGS = 8  # in a smoothing length that removes the steps of voxels
TERRACED = (
    "the surface has faint terraces or bumps, as from a blurred mask, thick slices or a smoothed "
    "scan. For a segmented image, use sd.from_labels(). Else give smoothing a length, such as two "
    "slices, or None if they are true shape."
)


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """Counts and per-point masks, in the input's order. It prints as a few lines.

    Attributes
    ----------
    n_points, n_repeats, n_smoothed, n_pieces : int
        Points given; those that repeat another; those that smoothing moved; connected pieces.
    n_faces : int
        The triangles in use; 0 for bare points.
    n_non_manifold : int
        Bare points that no manifold of triangles closes in, and that keep their own fans.
    form : {"weak", "linear", "collocation"}
        That of equations with smooth coefficients.
    n_estimated, n_refitted, n_flipped : int
        Normals that were absent or stale; supplied ones of a mesh that gave way to better ones;
        supplied ones that were turned over.
    spacing, noise, smoothing : float
        The median spacing; the standard deviation of the points across the surface; the
        median length over which points were smoothed, or 0.
    scale : (n,) float
        The length over which the surface was fitted at each point: that of the smoothing, or the
        radius of the support where the point was not moved. NaN at unusable points.
    unusable, widened, low_order, boundary : (n,) bool
        Points with no result; with a widened row of the pointwise Laplacian; with a linear row; on
        the boundary. `rim` is the same as `boundary`.
    causes : str
        Why points are unusable.
    advice : tuple of str
        What limits the results, and what to try. It is empty for a good cloud.
    """

    n_points: int
    n_repeats: int
    n_pieces: int
    n_estimated: int
    n_flipped: int
    spacing: float
    noise: float
    smoothing: float
    unusable: np.ndarray
    widened: np.ndarray
    low_order: np.ndarray
    rim: np.ndarray
    causes: str
    advice: tuple[str, ...]
    scale: np.ndarray = field(default_factory=lambda: np.empty(0))
    n_smoothed: int = 0
    n_faces: int = 0
    n_refitted: int = 0
    n_non_manifold: int = 0
    form: str = "weak"
    _text: str = ""  # the whole cloud's summary, where the masks are one rank's

    @property
    def boundary(self) -> np.ndarray:
        """The mask of the points on the boundary."""
        return self.rim

    def __repr__(self) -> str:
        def share(mask: np.ndarray) -> str:
            return f"{mask.sum():,} ({mask.sum() / self.n_points:.1%})"

        unusable = f"{self.unusable.sum():,} unusable" + f" ({self.causes})" * bool(self.causes)
        moved = f"; {self.n_smoothed:,} smoothed over {self.smoothing:.3g}" * bool(self.smoothing)
        flipped = f", {self.n_flipped:,} supplied ones turned over" if self.n_flipped else ""
        refitted = f", {self.n_refitted:,} supplied ones refitted" if self.n_refitted else ""
        shape = f"{self.rim.sum():,} points on a boundary" if self.rim.any() else "no boundary"
        shape += f"; {self.n_faces:,} triangles" if self.n_faces else ""
        shape += f"; {self.n_non_manifold:,} points on no manifold" * bool(self.n_non_manifold)
        verdict = "usable, with care" if self.advice else "good as it is"
        verdict = "no usable surface" if self.unusable.all() else verdict
        lines = [
            f"Points:   {self.n_points:,}; {self.n_repeats:,} repeats; {unusable}",
            f"Surface:  {self.n_pieces} piece{'s' * (self.n_pieces != 1)}; {shape}",
            f"Sampling: spacing {self.spacing:.3g}, noise {self.noise:.2g}{moved}",
            f"Normals:  {self.n_estimated:,} estimated{refitted}{flipped}",
            f"Rows:     {share(self.widened)} widened, {share(self.low_order)} low order; "
            f"equations in the {self.form} form",
            f"Verdict:  {verdict}.",
            *(f"Advice:   {line}" for line in self.advice),
        ]
        return self._text or "\n".join(lines)


def smoothing_remedy(surface: Discretization) -> str:
    """What to try against noise."""
    if surface.cloud.smoothing:
        return "a longer smoothing length"
    if surface.options.smoothing:
        return f"smoothing={_SPACINGS * np.median(surface.spacing):.2g}"
    return 'smoothing="auto"'


def describe_smoothing(cloud: Cloud) -> str:
    """In a line, what was done about noise."""
    lengths = _smoothing_lengths(cloud)
    if not len(lengths):
        return "Smoothing: none. The points are used where they are."
    noise = f"noise of {cloud.noise:.2g} was taken out of " if cloud.noise else ""
    low, high = (f"{length:.2g}" for length in np.quantile(lengths, [0.05, 0.95]))
    over = f"a length of {low}" if low == high else f"lengths from {low} to {high}"
    return f"Smoothing: {noise}{len(lengths) / cloud.indexing.n:.0%} of the points, over {over}."


def _smoothing_lengths(cloud: Cloud) -> np.ndarray:
    """One for each input point that was moved."""
    lengths = np.empty(0) if cloud.lengths is None else cloud.indexing.expand(cloud.lengths, 0.0)
    return lengths[lengths > 0]


def make_report(domain: Domain) -> Report:
    """Gather the results of every stage; this builds the Laplacian."""
    surface = domain.surface
    cloud, indexing, rows = surface.cloud, surface.indexing, surface.row_kinds
    owned, loose = domain.indexing.m, np.unique(surface.triangulation.loose[:, 0])
    pieces = domain.pieces.labels if surface.options.period else surface.pieces
    n_faces = len(surface.mesh.triangles) if isinstance(surface, MeshDiscretization) else 0
    advice = []
    if cloud.dropped[IN_VOLUME]:
        advice.append("some points fill a volume; extract its surface first.")
    elif cloud.dropped.total() > 0.05 * indexing.n:
        advice.append("many points are unusable; plot them, and check that they sample a surface.")
    if surface.noise.share > NOISY:
        remedy = smoothing_remedy(surface)
        advice.append(f"noise or unresolved detail dominates the curvature; try {remedy}.")
    elif surface.noise.terraced and surface.options.smoothing == "auto":
        advice.append(TERRACED)
    coarse = domain.own(rows.low_order).sum() > COARSE * owned
    if coarse and n_faces:
        advice.append(
            "much of the mesh is creased, coarse or of thin faces; results there are those of "
            "linear finite elements, and need a finer mesh to improve."
        )
    elif coarse:
        advice.append(
            "much of the surface is under-resolved; diffusion is sound, but pointwise derivatives "
            "need denser points or smoothing."
        )
    if cloud.askew:
        advice.append("the estimator's normals do not fit the points; try normal_estimator='jet'.")
    if cloud.one_sided.any():
        advice.append("a piece has only one side, so its mean curvature has no sign.")
    return Report(
        n_points=indexing.n,
        n_repeats=len(indexing.usable) - owned,
        n_pieces=len(np.unique(pieces)),
        n_estimated=cloud.estimated,
        n_flipped=cloud.flipped,
        spacing=float(np.median(surface.spacing)) if indexing.m else np.nan,
        noise=surface.noise.deviation if cloud.noise is None else cloud.noise,
        smoothing=cloud.smoothing,
        unusable=indexing.index < 0,
        widened=indexing.expand(rows.widened, False),
        low_order=indexing.expand(rows.low_order, False),
        rim=indexing.expand(surface.boundary, False),
        causes=describe(cloud.dropped),
        advice=tuple(advice),
        scale=indexing.expand(cloud.fit_scale),
        n_smoothed=len(_smoothing_lengths(surface.cloud)),
        n_faces=n_faces,
        n_refitted=cloud.refitted,
        n_non_manifold=int(np.isin(loose, indexing.index).sum()),
        form="collocation" if domain.collocates() else surface.options.form.replace("auto", "weak"),
    )
