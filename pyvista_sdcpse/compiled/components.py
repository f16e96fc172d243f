"""Connected components of a large matrix. SciPy's transposes it, and takes ten times as long."""

import numpy as np
from scipy.sparse import csr_array

from .jit import jit


def linked_parts(matrix: csr_array) -> tuple[int, np.ndarray]:
    """The number of parts that the entries connect, in either direction, and each row's label."""
    parent = np.arange(matrix.shape[0], dtype=np.int32)
    _join(matrix.indptr, matrix.indices, parent)
    roots = parent == np.arange(len(parent))
    return int(roots.sum()), np.cumsum(roots, dtype=np.int32)[parent] - 1


def components(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """The labels of `linked_parts` for the graph with these edges."""
    ends = first.astype(np.int32), second.astype(np.int32)
    return linked_parts(csr_array((np.ones(len(first), bool), ends), shape=(count, count)))[1]


@jit
def _join(starts: np.ndarray, columns: np.ndarray, parent: np.ndarray) -> None:
    """Union-find. `parent` starts as arange, and ends as the lowest point of each one's part."""
    for p in range(len(parent)):
        root = parent[p]
        while parent[root] != root:
            root = parent[root]
        for at in range(np.uint64(starts[p]), np.uint64(starts[p + 1])):
            q = columns[at]
            other = parent[np.uint64(q)]
            if other != root:
                while parent[other] != other:
                    parent[other] = parent[parent[other]]
                    other = parent[other]
                root, other = min(root, other), max(root, other)
                parent[other] = parent[q] = root
    for p in range(len(parent)):
        parent[p] = parent[parent[p]]
