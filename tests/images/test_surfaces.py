import igl
import numpy as np
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from label_images import Ellipsoid, Lumpy, Torus, image_of, relative_rms
from scipy.ndimage import gaussian_filter

import pyvista_sdcpse as sd
from pyvista_sdcpse.images import level_set

THICK = 0.3, 0.3, 1.5
SHIFTS = [(0, 0, 0), (0.6, 0.8, 0.43)]


def curvature_error(block, solid):
    return relative_rms(block.sdcpse.curvature(), solid.mean_curvature(block.points))


def ball(radius=5.2, centre=(8.1, 8.2, 8.3), shape=(18, 18, 18)):
    return radius > np.linalg.norm(np.indices(shape).T - centre, axis=3).T


def windings(block, points):
    return igl.winding_number(np.array(block.points), np.array(block.regular_faces), points * 1.0)


def marks(block):
    return block.field_data["cut"][0], block.field_data["resolved"][0]


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize(
    ("solid", "voxel", "bound"),
    [
        (Torus(), 0.4, 0.04),
        (Ellipsoid((6, 6, 6)), THICK, 0.03),
        (Ellipsoid((12, 10, 4)), THICK, 0.05),
        (Lumpy(), 0.4, 0.1),
    ],
    ids=["torus", "ball", "flat", "lumpy"],
)
def test_curvature_area_and_volume_are_the_solids(solid, voxel, bound, shift):
    (block,) = sd.from_labels(image_of(solid, voxel, shift))
    assert curvature_error(block, solid) < bound
    assert (block.area, block.volume) == pytest.approx((solid.area, solid.volume), rel=0.01)
    assert marks(block) == (0, 1)


def test_finer_voxels_give_a_better_torus_even_in_blended_patches(monkeypatch):
    image = image_of(Torus(), 0.2, 0.13)
    assert curvature_error(sd.from_labels(image)[0], Torus()) < 0.015
    monkeypatch.setattr(level_set, "_MOST_VOXELS", 12_000)
    assert curvature_error(sd.from_labels(image)[0], Torus()) < 0.025


@given(st.integers(0, 10**6), st.sampled_from([0, 0.7, 1.5]), st.sampled_from([1, 2.5, 8]))
def test_any_mask_gets_a_closed_surface_around_exactly_its_voxels(seed, blur, thickness):
    rng = np.random.default_rng(seed)
    field = gaussian_filter(rng.normal(size=rng.integers(2, 9, 3)), blur)
    mask, spacing = np.pad(field >= np.median(field), 1), rng.permutation([1, 1, thickness])
    (block,) = sd.from_labels(mask, spacing=spacing)
    assert block.is_manifold
    centres = np.indices(mask.shape).reshape(3, -1).T[:, ::-1] * spacing
    assert windings(block, centres) == pytest.approx(1.0 * mask.ravel(), abs=1e-6)


def test_touching_and_nested_cells_each_get_their_own_surface():
    voxels = ball(7.2) * np.where(np.arange(18) < 8, 300, -4)
    voxels[ball(3.1)] = 2**40
    cells = sd.from_labels(voxels)
    assert cells.keys() == ["-4", "300", str(2**40)]
    for name in cells.keys():  # noqa: SIM118 (a MultiBlock iterates over its blocks)
        assert cells[name].is_manifold
        assert cells[name].volume == pytest.approx((voxels == int(name)).sum(), rel=0.06)
    assert sd.from_labels(voxels, labels=[300, -4, 300]).keys() == ["-4", "300"]
    with pytest.raises(sd.SurfaceError, match="no label 7"):
        sd.from_labels(voxels, labels=7)


def test_a_cavity_faces_into_itself():
    (block,) = sd.from_labels(ball(7.4) & ~ball(3.6))
    radii = np.linalg.norm(block.points - [8.3, 8.2, 8.1], axis=1)
    exact = np.where(radii > 5, 1 / 7.4, -1 / 3.6)
    assert relative_rms(block.sdcpse.curvature(), exact) < 0.06


def test_a_cut_cell_is_open_only_at_the_edge_of_the_image():
    (block,) = sd.from_labels(ball(centre=(2.5, 8.2, 8.3)), spacing=(1, 1, 1))
    assert marks(block) == (1, 1)
    assert block.points[block.sdcpse.boundary(), 2] == pytest.approx(0)
    assert block.area == pytest.approx(2 * np.pi * 5.2 * 7.7, rel=0.03)
    assert relative_rms(block.sdcpse.curvature(), 1 / 5.2) < 0.06


def test_specks_and_sheets_are_marked_and_disturb_nothing():
    voxels = ball().astype(np.uint8)
    (alone,) = sd.from_labels(voxels)
    voxels[1, 1, 1], voxels[2, 15, 15], voxels[16, 2:12, 2:12] = 1, 2, 3
    cell, speck, sheet = sd.from_labels(voxels)
    assert [marks(each) for each in (cell, speck, sheet)] == [(0, 1), (0, 0), (0, 0)]
    assert np.array_equal(cell["resolved_piece"], np.linalg.norm(cell.points - 1, axis=1) > 1)
    assert relative_rms(cell.sdcpse.curvature()[cell["resolved_piece"] > 0], 1 / 5.2) < 0.05
    assert cell.volume - speck.volume == pytest.approx(alone.volume, rel=0.005)
    assert np.isfinite(np.r_[speck.sdcpse.curvature(), sheet.sdcpse.curvature()]).all()


def test_heat_flows_on_a_cell_as_on_a_sphere():
    (block,) = sd.from_labels(image_of(Ellipsoid((6, 6, 6)), THICK, 0.2))
    height = block.points[:, 2]
    assert relative_rms(block.sdcpse.diffuse(height, 9.0), height * np.exp(-2 * 9 / 36)) < 0.01


@pytest.mark.parametrize("name", ["cell.vtp", "cells.vtm"])
def test_a_saved_surface_is_not_smoothed_again(name, tmp_path):
    cells = sd.from_labels(ball())
    (cells if name.endswith("vtm") else cells[0]).save(tmp_path / name)
    accessor = sd.read(tmp_path / name).sdcpse
    assert accessor.surface().options.smoothing is None
    assert accessor.surface(smoothing=2.0).options.smoothing == 2.0


@pytest.mark.parametrize("dtype", [bool, np.int8, ">u2", np.uint64, np.float16, np.float64])
def test_the_type_of_the_labels_changes_nothing(dtype):
    voxels = ball(3.3).astype(dtype)
    voxels.flags.writeable = False
    assert sd.from_labels(voxels[None])["1"] == sd.from_labels(ball(3.3) * 1)["1"]


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_units_change_nothing(unit):
    plain, scaled = (sd.from_labels(ball(), spacing=np.array([1, 1, 2]) * s)[0] for s in (1, unit))
    assert scaled.points / unit == pytest.approx(plain.points)


def test_labels_on_cells_lie_at_the_centres_of_the_cells():
    image = pv.ImageData(spacing=(1, 2, 3), origin=(10, 20, 30), direction_matrix=-np.eye(3))
    image.extent = 5, 23, 0, 18, -3, 15
    image.cell_data["mask"] = ball().ravel()
    (block,) = sd.from_labels(image)
    assert windings(block, image.cell_centers().points) == pytest.approx(1.0 * ball().ravel())


def test_images_without_a_surface_give_none():
    with pytest.warns(sd.SurfaceWarning, match="0 everywhere"):
        assert len(sd.from_labels(np.zeros((4, 4, 4), int))) == 0
    (block,) = sd.from_labels(np.ones((4, 4, 4), int))
    assert (block.n_points, *marks(block)) == (0, 1, 0)


@pytest.mark.parametrize(
    ("image", "advice"),
    [
        (gaussian_filter(ball() * 1.0, 1), "Threshold"),
        (gaussian_filter(ball() * 255.0, 1).astype(np.uint8), "Threshold"),
        (np.random.default_rng(0).poisson(20 + 100 * ball()), "Threshold"),
        (np.where(ball(), 1, np.nan), "Threshold"),
        (ball()[8], "3D stack"),
        (ball()[8:9], "3D stack"),
        (np.array([ball(), ball()]), "one time and channel"),
        (ball() * 1j, "integers"),
        (pv.Texture(np.ones((5, 4, 3), np.uint8)).to_image(), "one label a voxel"),
        (pv.Sphere(), "ImageData"),
        (pv.ImageData(dimensions=(3, 3, 3)), "set_active_scalars"),
    ],
)
def test_what_is_no_label_image_is_refused(image, advice):
    with pytest.raises(sd.SurfaceError, match=advice):
        sd.from_labels(image)


@pytest.mark.parametrize("spacing", [(1, 1), (1, 0, 1), (1, -1, 1), (1, np.nan, 1), "thick"])
def test_a_spacing_must_be_lengths(spacing):
    with pytest.raises(sd.SurfaceError, match="spacing must be"):
        sd.from_labels(ball(), spacing=spacing)
