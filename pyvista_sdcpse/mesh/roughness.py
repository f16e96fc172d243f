"""Whether the roughness of a mesh is its shape, or noise."""

import numpy as np
from scipy.sparse import csr_array

from .triangles import Mesh, dihedral_angles

_SAMPLE = 5000  # faces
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


def is_drawn(mesh: Mesh, faces: np.ndarray) -> bool:
    """Whether most of the faces are long and thin, as in CAD, or form facets, but no voxels."""
    faces = _sample(faces)
    _, areas, lengths = (each[faces] for each in mesh.measures)
    thin = np.median(2 * areas / lengths.max(axis=1) ** 2) < _THIN
    faceted = np.mean((np.abs(dihedral_angles(mesh, faces)) < _COPLANAR).any(axis=1)) > _NEARLY_ALL
    return bool((thin or faceted) and not voxel_size(mesh, faces))


def voxel_size(mesh: Mesh, faces: np.ndarray) -> float:
    """About the longest side of a voxel, if the faces are the steps of a mask; else zero."""
    faces = _sample(faces)
    bends, normals = dihedral_angles(mesh, faces), mesh.measures.normals[faces]
    convex, concave = np.mean(bends > _COPLANAR), np.mean(bends < -_COPLANAR)
    if convex + concave < _BENT or min(convex, concave) < _EACH_WAY * (convex + concave):
        return 0.0
    for count in range(1, _BEVELLED + 1):
        normals = normals[np.linalg.norm(normals - normals[0], axis=1) > _COPLANAR]
        if len(normals) <= _STRAY * len(faces):
            # An open surface of cubes lacks one of their sides. Pleats have fewer still.
            short, long = np.quantile(mesh.measures.lengths[faces], [0.01, 0.99])
            return float(np.sqrt(long**2 - short**2)) * (count >= _CUBE - 1)
    return 0.0


def is_coherent(curvature: np.ndarray, stiffness: csr_array) -> bool:
    """Whether neighbours mostly bend the same way, as they do on a shape and not in noise."""
    around = (stiffness < 0).astype(float)
    bent = np.abs(curvature) > 1e-3 * np.abs(curvature).mean()  # the rest is rounding
    agreement = np.sign(curvature * (around @ curvature))[bent]
    return bool(agreement.sum() >= _COHERENT * np.abs(agreement).sum())


def _sample(faces: np.ndarray) -> np.ndarray:
    """At random: a stride would fall in step with the rows of a grid."""
    return np.random.default_rng(0).choice(faces, min(len(faces), _SAMPLE), replace=False)
