import numpy as np
import pytest
import shapes
from matplotlib.figure import Figure

from pyvista_sdcpse import SurfaceError
from pyvista_sdcpse.picture import draw_cloud

SPHERE = shapes.fibonacci_sphere(3000)


def draw(points, values, **style):
    axes = Figure().add_subplot()
    draw_cloud(axes, points, values, size=120, **style)
    return np.asarray(axes.images[0].get_array()), axes


def strongest_channel(image, row=0.5, column=0.5):
    return "rgb"[image[int(row * len(image)), int(column * image.shape[1]), :3].argmax()]


@pytest.mark.parametrize("points", [SPHERE, shapes.random_sphere(3000), 1e-6 * SPHERE + 1])
def test_a_sphere_is_a_solid_disc(points):
    image, _ = draw(points, np.ones(3000))
    assert image[..., 3].sum() == pytest.approx(np.pi * 60**2, rel=0.06)


@pytest.mark.parametrize(("view", "colour"), [((1, 0, 0), "r"), ((-1, 0, 0), "b")])
def test_the_near_side_hides_the_far_side(view, colour):
    assert strongest_channel(draw(SPHERE, SPHERE[:, 0], view=view)[0]) == colour


def test_the_picture_is_upright_and_not_mirrored():
    x, _, z = SPHERE.T
    image, _ = draw(SPHERE, np.where((x > 0) & (z > 0), 1, -1), view=(0, -1, 0))
    corners = [strongest_channel(image, row, column) for row in (0.3, 0.7) for column in (0.3, 0.7)]
    assert corners == ["b", "r", "b", "b"]


@pytest.mark.parametrize(("side", "colour"), [(1, "r"), (-1, "b")])
def test_an_open_scan_is_seen_from_the_side_of_its_normals(side, colour):
    cap = SPHERE[SPHERE[:, 0] > 0]
    values = np.repeat([1, -1], len(cap))
    image, _ = draw(np.vstack([cap, 0.7 * cap]), values, normals=side * np.vstack([cap, cap]))
    assert strongest_channel(image) == colour


def test_nan_is_green_and_spikes_do_not_stretch_the_range():
    values = np.where(SPHERE[:, 0] > 0.9, np.nan, SPHERE[:, 2])
    values[:5] = 1e9
    image, axes = draw(SPHERE, values, view=(1, 0, 0))
    assert strongest_channel(image) == "g"
    assert axes.figure.axes[1].get_ylim() == pytest.approx((-0.95, 0.95), abs=0.01)


def test_far_strays_and_nan_points_do_not_shrink_the_picture():
    points = np.vstack([SPHERE, [1e6, 0, 0], [np.nan] * 3])
    np.testing.assert_array_equal(
        draw(points, np.ones(3002))[0], draw(SPHERE, np.ones(3000))[0], strict=True
    )


def test_masks_are_counted_in_the_legend():
    image, axes = draw(SPHERE, {"top": SPHERE[:, 2] > 0, "all": np.ones(3000)}, view=(1, 0, 0))
    assert [text.get_text() for text in axes.get_legend().texts] == ["top (1,500)", "all (3,000)"]
    assert [strongest_channel(image, row) for row in (0.3, 0.7)] == ["r", "b"]


@pytest.mark.parametrize(
    "points", [np.zeros((1, 3)), np.ones((4, 3)), np.outer(range(9), [1, 0, 0])]
)
def test_degenerate_clouds_still_show(points):
    assert draw(points, np.full(len(points), np.nan))[0][..., 3].any()


def test_a_field_of_the_wrong_length_is_refused():
    with pytest.raises(SurfaceError, match="each of 3000 points"):
        draw(SPHERE, np.ones(7))
