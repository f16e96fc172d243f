import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
import pyvista as pv

import pyvista_sdcpse as sd

THREADS = 4


@pytest.fixture(autouse=True)
def _switch_often():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)


def at_once(call):
    """The results of `call(number)` on threads that start together."""
    start = Barrier(THREADS)

    def run(number):
        start.wait()
        return call(number)

    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(run, range(THREADS)))


def test_threads_share_one_surface_and_one_operator():
    for _ in range(20):
        mesh = pv.Icosphere(nsub=2)
        found = at_once(lambda _, mesh=mesh: (mesh.sdcpse.surface(), mesh.sdcpse.gradient()))
        assert len({tuple(map(id, pair)) for pair in found}) == 1


def test_threads_with_other_options_do_not_disturb_each_other():
    mesh = pv.Icosphere(nsub=2)
    found = at_once(lambda n: [mesh.sdcpse.surface(neighbors=20 + n + k) for k in range(200)])
    for n, surfaces in enumerate(found):
        assert [each.options.neighbors for each in surfaces] == list(range(20 + n, 220 + n))


@pytest.mark.parametrize("use_faces", [True, False])
def test_threads_get_the_results_of_one_thread(use_faces):
    mesh = pv.Icosphere(nsub=3)
    z = np.array(mesh.points[:, 2], float)
    calls = [
        lambda surface: surface.curvature(),
        lambda surface: surface.diffuse(z, 0.1),
        lambda surface: surface.solve_poisson(z),
        lambda surface: surface.eigenmodes(4)[0],
        lambda surface: surface.geodesic_distance(0),
    ]
    alone = sd.Surface(mesh.points, faces=mesh.regular_faces, use_faces=use_faces)
    mesh.clear_data()

    def run(first):
        order = np.roll(np.arange(len(calls)), first // 2)
        return {i: calls[i](mesh.sdcpse.surface(use_faces=use_faces)) for i in order}

    for results in at_once(run):
        for i, result in results.items():
            np.testing.assert_allclose(result, calls[i](alone), atol=1e-7)
