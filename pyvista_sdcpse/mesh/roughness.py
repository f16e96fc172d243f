"""Whether the roughness of a mesh is its shape, or noise."""

import numpy as np
from scipy.sparse import csr_array

from ..geometry.typical import SAMPLE
from .triangles import Mesh, dihedral_angles

_THIN = 0.25  # a triangle's height over its longest side
_COPLANAR = 1e-3  # the angle between two faces' normals; rounding to float32 stays below it
_NEARLY_ALL = 0.9
# The ways that the faces of voxels point, and those of marching cubes on a mask. A few stray ones
# come from its ambiguous cases.
_CUBE, _BEVELLED, _STRAY = 6, 26, 0.05
# On the steps of voxels, at least the first share of the edges are bent, and the second share of
# those each way.
_BENT, _EACH_WAY = 0.05, 0.1
# The share of agreeing vertices less that of the others. Noise gives 0 or less, and a cortex 0.7.
_COHERENT = 0.6


def origin_of(mesh: Mesh, faces: np.ndarray) -> tuple[bool, float]:
    """Whether the faces were drawn; and if they are the steps of a mask, about a voxel's size.

    Drawn faces are mostly long and thin, as in CAD, or form facets.
    """
    # At random: a stride would fall in step with the rows of a grid.
    faces = np.random.default_rng(0).choice(faces, min(len(faces), SAMPLE), replace=False)
    bends = dihedral_angles(mesh, faces)
    normals, areas, lengths = (each[faces] for each in mesh.measures)
    if size := _voxel_size(bends, normals, lengths):
        return False, size
    thin = np.median(2 * areas / lengths.max(axis=1) ** 2) < _THIN
    return bool(thin or np.mean((np.abs(bends) < _COPLANAR).any(axis=1)) > _NEARLY_ALL), 0.0


def _voxel_size(bends: np.ndarray, normals: np.ndarray, lengths: np.ndarray) -> float:
    convex, concave = np.mean(bends > _COPLANAR), np.mean(bends < -_COPLANAR)
    if convex + concave < _BENT or min(convex, concave) < _EACH_WAY * (convex + concave):
        return 0.0
    for count in range(1, _BEVELLED + 1):
        normals = normals[np.linalg.norm(normals - normals[0], axis=1) > _COPLANAR]
        if len(normals) <= _STRAY * len(bends):
            # An open surface of cubes lacks one of their sides. Pleats have fewer still.
            short, long = np.quantile(lengths, [0.01, 0.99])
            return float(np.sqrt(long**2 - short**2)) * (count >= _CUBE - 1)
    return 0.0


def is_coherent(curvature: np.ndarray, stiffness: csr_array) -> bool:
    """Whether neighbours mostly bend the same way, as they do on a shape and not in noise."""
    around = (stiffness < 0).astype(float)
    bent = np.abs(curvature) > 1e-3 * np.abs(curvature).mean()  # the rest is rounding
    agreement = np.sign(curvature * (around @ curvature))[bent]
    return bool(agreement.sum() >= _COHERENT * np.abs(agreement).sum())
