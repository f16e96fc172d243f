import copy
import inspect
import pickle
import subprocess
import sys
import weakref

import numpy as np
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csc_matrix
from shapes import fibonacci_sphere, hemisphere

import pyvista_sdcpse as sd

SPHERE = fibonacci_sphere(500)
Z, SPIN = SPHERE[:, 2], np.cross([0, 0, 1], SPHERE)
ARRAYS = {"z": Z, "spin": SPIN, "pole": Z > 0.9, "rate": 1 + Z**2}
# A call of each method, in which a key of ARRAYS stands for that array.
CALLS = {
    "normals": {},
    "areas": {},
    "boundary": {},
    "boundary_lengths": {},
    "conormals": {},
    "advection": {"velocity": "spin"},
    "triangles": {},
    "fitted_points": {},
    "weak_form": {"diffusivity": "rate"},
    "report": {},
    "laplace_beltrami": {"boundary": "free"},
    "stiffness_and_mass": {},
    "gradient": {},
    "divergence": {},
    "derivative": {"alpha": (1, 1, 0)},
    "curl": {},
    "vector_laplacian": {},
    "curvature": {"curv_type": "gaussian"},
    "shape_operator": {},
    "principal_directions": {},
    "integrate": {"field": "rate"},
    "interpolate": {"field": "z", "points": fibonacci_sphere(7)},
    "solve_poisson": {"rhs": "z", "dirichlet": ("pole", "rate")},
    "diffuse": {"field": "z", "t": 0.1, "diffusivity": "rate"},
    "evolve": {"fields": "z", "t": 0.1, "diffusivity": 0.1, "velocity": "spin"},
    "eigenmodes": {"k": 1},
    "geodesic_distance": {"sources": "pole"},
    "distance_matrix": {"sources": "pole", "targets": [1, 2]},
    "arrival_time": {"sources": "pole", "speed": "rate", "start": "z"},
    "transport": {"source": 3, "vector": (1, 0)},
    "log_map": {"source": 3},
    "tangent_frames": {},
    "tangent_gradient": {},
    "geodesic_path": {"start": 3, "end": 200},
    "interpolation": {"points": fibonacci_sphere(7)},
    "smooth": {"field": "z", "fwhm": 0.5},
    "heat_kernel_signature": {"times": [2.0], "modes": 4},
    "solve_stokes": {"force": "spin", "friction": 1.0},
    "navier_stokes": {"velocity": "spin", "t": 0.01, "viscosity": 0.1, "force": "spin"},
    "helmholtz": {"field": "spin"},
    "flow": {"velocity": "mean_curvature", "t": 0.01, "fields": "z"},
}


@pytest.fixture
def cloud():
    cloud = pv.PolyData(SPHERE.copy())
    for name, values in ARRAYS.items():
        cloud[name] = values.copy()
    return cloud


def by_value(argument):
    if isinstance(argument, tuple):
        return tuple(map(by_value, argument))
    return ARRAYS.get(argument, argument) if isinstance(argument, str) else argument


def numbers_in(result):
    match result:
        case sd.Operator():
            return result.to_scipy().toarray()
        case (sd.Operator(), sd.Operator()):
            return list(map(numbers_in, result))
        case (csc_matrix(), csc_matrix()):
            return [matrix.toarray() for matrix in result]
        case sd.Report():
            return vars(result)
        case sd.FlowState():
            return result.points, result.fields
        case pv.PolyData(n_lines=1):
            return np.asarray(result.points)
        case pv.PolyData():
            return np.asarray(result.points), np.asarray(result["z"])
    return result


def state_of(dataset):
    data = dataset.point_data
    arrays = {name: np.array(values) for name, values in data.items()}
    active = data.active_scalars_name, data.active_vectors_name, data.active_normals_name
    return np.array(dataset.points), arrays, active, dataset.n_arrays, dataset.GetMTime()


def test_it_has_every_method_of_surface_with_the_same_parameters(cloud):
    methods = {name for name in dir(sd.Surface) if not name.startswith("_")}
    assert methods == {*CALLS, "distribute"}
    for name in methods:
        twin = inspect.signature(getattr(cloud.sdcpse, name)).parameters
        own = inspect.signature(getattr(sd.Surface(SPHERE), name)).parameters
        assert list(twin) == [*own, "options"]
        assert [twin[key].default for key in own] == [own[key].default for key in own]
        assert [twin[key].kind for key in own] == [own[key].kind for key in own]


@pytest.mark.parametrize("method", CALLS)
def test_a_method_takes_names_and_options_and_leaves_the_dataset_alone(cloud, method):
    before = state_of(cloud)
    found = getattr(cloud.sdcpse, method)(**CALLS[method], order=3)
    arguments = {name: by_value(value) for name, value in CALLS[method].items()}
    expected = getattr(sd.Surface(SPHERE, order=3), method)(**arguments)
    np.testing.assert_equal(numbers_in(found), numbers_in(expected))
    np.testing.assert_equal(state_of(cloud), before)


@pytest.mark.parametrize("method", ["normals", "areas", "boundary", "curvature", "shape_operator"])
def test_overwriting_a_result_does_not_change_the_next(cloud, method):
    first = getattr(cloud.sdcpse, method)()
    kept = first.copy()
    first[:] = 7
    np.testing.assert_array_equal(getattr(cloud.sdcpse, method)(), kept)


def test_a_list_of_names_is_one_species_for_each(cloud):
    both = cloud.sdcpse.evolve(["z", "rate"], 0.1, diffusivity=[1.0, 0.0])
    np.testing.assert_allclose(both, np.column_stack([np.exp(-0.2) * Z, 1 + Z**2]), atol=0.01)


def test_a_list_of_names_serves_for_any_field(cloud):
    integrals = cloud.sdcpse.integrate(["z", "rate"])
    np.testing.assert_allclose(integrals, [0, 16 * np.pi / 3], atol=0.2)


def test_neumann_values_may_be_named():
    points, boundary = hemisphere(400)
    cloud = pv.PolyData(points)
    cloud["rim"], cloud["flux"] = boundary, points[:, 0]
    named = cloud.sdcpse.solve_poisson(0, neumann=("rim", "flux"), screening=1)
    plain = cloud.sdcpse.solve_poisson(0, neumann=(boundary, points[:, 0]), screening=1)
    np.testing.assert_array_equal(named, plain)
    assert np.ptp(named) > 0.5


def test_a_dataset_may_stand_for_the_points_to_interpolate_at(cloud):
    targets = pv.PolyData(fibonacci_sphere(30))
    np.testing.assert_allclose(
        cloud.sdcpse.interpolate("z", targets), targets.points[:, 2], atol=0.01
    )


def test_a_wrong_name_lists_the_arrays_or_says_that_it_is_on_cells(cloud):
    with pytest.raises(sd.SurfaceError, match=r"'height'.*z, spin, pole, rate"):
        cloud.sdcpse.integrate("height")
    cloud.cell_data["height"] = Z
    with pytest.raises(sd.SurfaceError, match="cell_data_to_point_data"):
        cloud.sdcpse.integrate("height")


def test_a_misspelt_option_is_corrected(cloud):
    with pytest.raises(sd.SurfaceError, match="Did you mean 'neighbors'"):
        cloud.sdcpse.curvature(neighbours=30)


def test_an_empty_dataset_is_an_error():
    with pytest.raises(sd.SurfaceError, match="no points"):
        pv.PolyData().sdcpse.curvature()


def test_the_surface_is_kept_for_each_set_of_options(cloud):
    usual, fine = cloud.sdcpse.surface(), cloud.sdcpse.surface(order=4)
    cloud["new"], cloud["z"][:] = Z, 0
    assert usual is not fine
    assert cloud.sdcpse.surface(order=2, progress_bar=True) is usual
    assert cloud.sdcpse.surface(order=4) is fine


def test_only_the_four_surfaces_last_used_are_kept(cloud):
    first, second, *_ = (cloud.sdcpse.surface(order=order) for order in (1, 2, 3, 4, 1, 5))
    assert cloud.sdcpse.surface(order=1) is first
    assert cloud.sdcpse.surface(order=2) is not second


def test_the_surface_is_kept_although_a_point_is_nan(cloud):
    cloud.points[0] = np.nan
    assert cloud.sdcpse.surface() is cloud.sdcpse.surface()


DOUBLINGS = {
    "assigned": lambda cloud: setattr(cloud, "points", 2 * cloud.points),
    "in place": lambda cloud: cloud.points.__imul__(2),
    "unknown to VTK": lambda cloud: np.asarray(cloud.points).__imul__(2),
    "by a filter": lambda cloud: cloud.scale(2.0, inplace=True),
    "copied from another": lambda cloud: cloud.copy_from(pv.PolyData(2 * fibonacci_sphere(600))),
}


@pytest.mark.parametrize("double", DOUBLINGS.values(), ids=DOUBLINGS)
def test_results_follow_the_points(double):
    cloud = pv.PolyData(SPHERE.copy())
    old = cloud.sdcpse.surface()
    double(cloud)
    np.testing.assert_allclose(cloud.sdcpse.curvature(), 0.5, atol=0.02)
    np.testing.assert_allclose(old.curvature(), 1, atol=0.04)


@given(st.integers(0, len(SPHERE) - 1), st.integers(0, 2))
def test_the_least_change_of_one_coordinate_is_noticed(index, axis):
    cloud = pv.PolyData(SPHERE.copy())
    old = cloud.sdcpse.surface()
    np.asarray(cloud.points)[index, axis] = np.nextafter(SPHERE[index, axis], 2)
    assert cloud.sdcpse.surface() is not old


@pytest.mark.filterwarnings("ignore:The supplied normals point into")
def test_results_follow_the_normals(cloud):
    def side(**options):
        return round(cloud.sdcpse.curvature(**options).mean())

    assert side() == 1
    cloud.point_data.active_normals = -SPHERE
    assert (side(), side(normal_estimator="jet")) == (-1, 1)
    np.asarray(cloud.point_data.active_normals)[:] *= -1
    assert side() == 1
    cloud["inward"] = inward = -SPHERE
    assert (side(normals="inward"), side(normals=inward), side()) == (-1, -1, 1)
    inward *= -1
    assert side(normals=inward) == 1


@pytest.mark.parametrize(
    "duplicate",
    [
        lambda cloud: cloud.copy(),
        lambda cloud: cloud.copy(deep=False),
        copy.deepcopy,
        lambda cloud: pickle.loads(pickle.dumps(cloud)),
    ],
    ids=["deep", "shallow", "deepcopy", "pickle"],
)
def test_a_duplicate_has_results_of_its_own(cloud, duplicate):
    cloud.sdcpse.laplace_beltrami()
    other = duplicate(cloud)
    other.points = 2 * SPHERE
    np.testing.assert_allclose(other.sdcpse.curvature(), 0.5, atol=0.02)


def test_the_surface_is_freed_as_soon_as_its_dataset_is():
    cloud = pv.PolyData(SPHERE)
    cloud.sdcpse.diffuse(cloud.sdcpse.curvature(), 0.1)
    surface = weakref.ref(cloud.sdcpse.surface())
    del cloud
    assert surface() is None


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_the_points_of_a_duplicate_surface_cannot_be_changed(duplicate):
    surface = sd.Surface(SPHERE)
    expected, other = surface.curvature(), duplicate(surface)
    with pytest.raises(ValueError, match="read-only"):
        other.points[0] = 0
    np.testing.assert_array_equal(other.curvature(), expected)


def test_a_surface_says_where_an_option_belongs():
    with pytest.raises(TypeError, match=r"'order'.*Surface\(\)"):
        sd.Surface(SPHERE).curvature(order=4)


def test_a_pickle_leaves_the_kept_work_behind(cloud):
    size = len(pickle.dumps(cloud))
    cloud.sdcpse.laplace_beltrami()
    assert len(pickle.dumps(cloud)) < 1.1 * size


def cap_grid():
    x, y = np.meshgrid(*[np.linspace(-0.4, 0.4, 20)] * 2)
    return pv.StructuredGrid(x, y, np.sqrt(1 - x**2 - y**2))


DATASETS = {
    "triangles in float32": (lambda: pv.Icosphere(nsub=3), 1),
    "PointSet": (lambda: pv.PointSet(SPHERE), 1),
    "UnstructuredGrid": (lambda: pv.PolyData(SPHERE).cast_to_unstructured_grid(), 1),
    "StructuredGrid": (cap_grid, 1),
    "ImageData": (lambda: pv.ImageData(dimensions=(15, 15, 1)), 0),
    "RectilinearGrid": (lambda: pv.RectilinearGrid(np.geomspace(1, 2, 15), np.arange(15) / 15), 0),
}


@pytest.mark.parametrize(("make", "curvature"), DATASETS.values(), ids=DATASETS)
def test_any_kind_of_dataset_serves(make, curvature):
    dataset = make()
    np.testing.assert_allclose(dataset.sdcpse.curvature(), curvature, atol=0.04)
    assert dataset.sdcpse.surface() is dataset.sdcpse.surface()


def test_importing_pyvista_loads_nothing_of_ours_and_is_all_that_it_takes(tmp_path):
    script = """
import sys
import pyvista as pv

def loaded():
    return {name.partition(".")[0] for name in sys.modules}

sphere = pv.Icosphere(nsub=3)
assert not loaded() & {"pyvista_sdcpse", "numba", "pluggy"}
assert abs(sphere.sdcpse.curvature().mean() - 1) < 0.02
assert not loaded() & {"petsc4py", "mpi4py"}
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=tmp_path, check=True)
