"""The shape operator ∇n: the gradient's rows, applied to the normals."""

from collections.abc import Iterable

import numpy as np

from ..compiled.csr import Block
from ..compiled.jit import jit
from ..compiled.threads import map_chunks
from ..mesh.triangles import dot


def shape_operator(normals: np.ndarray, gradient: Iterable[Block]) -> np.ndarray:
    """The (m, 3, 3) gradient of the normals, made symmetric and tangent as the exact one is.

    It is NaN where the gradient's row is empty.
    """
    shape = np.zeros((len(normals), 3, 3))
    for rows, columns, weights in gradient:
        arrays = normals, Block(rows.astype(np.int64), columns, weights), shape
        map_chunks(lambda at: _differentiate(*arrays, at.start, at.stop), len(rows))  # noqa: B023
        if columns.shape[1] == 1:
            shape[rows] = np.nan
    return shape


@jit
def _differentiate(
    normals: np.ndarray, block: Block, shape: np.ndarray, first: int, last: int
) -> None:
    rows, columns, weights = block
    for i in range(first, last):
        p = rows[i]
        n = normals[p, 0], normals[p, 1], normals[p, 2]
        xx = xy = xz = yy = yz = zz = 0.0
        for j in range(1, columns.shape[1]):
            if columns[i, j] >= 0:
                q = np.uint64(columns[i, j])
                x, y, z = normals[q, 0], normals[q, 1], normals[q, 2]
                # Only the seam of a one-sided surface puts opposite normals in one support.
                sign = -1.0 if x * n[0] + y * n[1] + z * n[2] < -0.7 else 1.0
                x, y, z = sign * x - n[0], sign * y - n[1], sign * z - n[2]
                u, v = weights[0, i, j], weights[1, i, j]
                w = weights[2, i, j] if len(weights) > 2 else 0.0
                xx, yy, zz = xx + u * x, yy + v * y, zz + w * z
                xy, xz, yz = xy + u * y + v * x, xz + u * z + w * x, yz + v * z + w * y
        full = (xx, xy / 2, xz / 2), (xy / 2, yy, yz / 2), (xz / 2, yz / 2, zz)
        tilt = dot(full[0], n), dot(full[1], n), dot(full[2], n)
        across = dot(tilt, n)
        for a in range(3):
            for b in range(3):
                shape[p, a, b] = full[a][b] - n[a] * tilt[b] - tilt[a] * n[b] + across * n[a] * n[b]
