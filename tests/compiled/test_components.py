import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csgraph, random_array

from pyvista_sdcpse.compiled.components import linked_parts


@given(st.integers(1, 300), st.floats(0, 2), st.integers(0, 2**32 - 1))
def test_parts_are_those_that_scipy_finds(size, links, seed):
    rng = np.random.default_rng(seed)
    matrix = random_array((size, size), density=min(links / size, 1), random_state=rng).tocsr()
    count, labels = linked_parts(matrix)
    expected = csgraph.connected_components(matrix, directed=False)
    assert count == expected[0]
    np.testing.assert_array_equal(labels, expected[1])
