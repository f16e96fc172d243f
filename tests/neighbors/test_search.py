import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from pyvista_sdcpse.neighbors.search import nearest_neighbors
from pyvista_sdcpse.neighbors.tree import build_tree
from pyvista_sdcpse.neighbors.walk import nearest_to


@st.composite
def clouds(draw):
    """Clustered, flattened, or rounded to a grid with many ties and repeats."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    points = rng.normal(size=(draw(st.integers(1, 3000)), 3)) ** draw(st.sampled_from([1, 3, 7]))
    points *= draw(st.sampled_from([(1, 1, 1), (1, 1, 0), (1, 1e-3, 0)]))
    return points.round(draw(st.sampled_from([0, 1, 12])))


def distances(points, centres, neighbors):
    lengths = np.linalg.norm(points[neighbors] - centres[:, None], axis=2)
    return np.where(neighbors < 0, np.inf, lengths)


@given(clouds(), st.integers(1, 90))
def test_the_nearest_neighbours_are_those_that_scipy_finds(points, count):
    tree, order = build_tree(points)
    np.testing.assert_array_equal(tree.points, points[order])
    found = distances(tree.points, tree.points, nearest_neighbors(tree, count)[0])
    np.testing.assert_allclose(found, KDTree(points).query(tree.points, count + 1)[0], rtol=1e-9)


@given(clouds(), st.integers(2, 40))
def test_the_points_nearest_to_other_centres_are_those_that_scipy_finds(points, count):
    tree, centres = build_tree(points)[0], np.random.default_rng(0).normal(size=(50, 3))
    found = distances(tree.points, centres, nearest_to(tree, centres, count)[0])
    np.testing.assert_allclose(found, KDTree(points).query(centres, count)[0], rtol=1e-9)
