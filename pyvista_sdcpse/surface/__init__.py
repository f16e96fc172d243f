"""`Surface`: the public methods on plain arrays, gathered from one file for each topic."""

from .distribution import Distribution
from .equations import Equations
from .fluids import Fluids
from .geometry import Geometry
from .heat import Heat
from .moving import Moving
from .paths import Paths
from .vectors import Vectors


class Surface(Geometry, Vectors, Equations, Fluids, Heat, Paths, Moving, Distribution):
    """A surface in 3D, or a curve in the plane, known by its points, and its faces if it has any.

    Each quantity is computed on first use and kept. Results are in the input's order. Repeated
    points act as one; an unusable point gets NaN in fields, and an empty row and column in
    operators.

    Parameters
    ----------
    points : (n, 3) or (n, 2) array
        They are copied, and never changed.
    order : int, default 2
        The order of convergence r, from 1 to 6.
    normals : (n, d) array, optional
        Of any length and sign. They are estimated where they are absent, zero or stale.
    faces : (f, 3) array of indices, optional
        Triangles, or polygons of one size. They say which points are neighbours, which side is
        out, and where the boundary is. They give the results at creases and on coarse parts.
    use_faces : bool, default True
        `False` ignores the faces, and gives the result of the bare points.
    normal_estimator : str, optional
        A registered estimator, which overrides `normals`. With neither, `"jet"` is used.
    kernel : str, default "gaussian"
        A registered kernel basis.
    neighbors : int, optional
        The size of a support, as a count. The default depends on the order.
    cutoff, normal_spacing, normal_layers : optional
        The paper's r_c, δn and N_n, in place of `neighbors`.
    stabilize : bool, default True
        `False` gives the published kernel, which can blow up on uneven points.
    smoothing : "auto", float or None, default "auto"
        How noise is taken out. `"auto"` gives each point the length that its noise and shape call
        for, and leaves clean points where they are. A length is used everywhere. `None` is off,
        and is the default with `stabilize=False`.
    viewpoint : (d,) or (n, d) array, optional
        The scanner's position, or where it was for each point, with NaN if that is unknown. Each
        point of an open scan faces it; a closed piece turns whole.
    progress_bar : bool, default False
        Show the progress of each stage.

    Examples
    --------
    >>> import numpy as np
    >>> import pyvista_sdcpse as sd
    >>> angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    >>> circle = sd.Surface(2 * np.column_stack([np.cos(angle), np.sin(angle)]), order=4)
    >>> float(circle.curvature().mean().round(4))
    0.5
    """
