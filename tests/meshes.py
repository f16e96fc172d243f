"""Meshes with known answers, and the ways in which files break them."""

import numpy as np
import pyvista as pv
from shapes import unit


def arrays(mesh):
    """The points and triangles of a surface, with repeats merged."""
    mesh = mesh.extract_surface(algorithm=None).triangulate().clean()
    return np.array(mesh.points, float), np.array(mesh.regular_faces, np.int64)


def icosphere(levels):
    points, faces = arrays(pv.Icosphere(nsub=levels))
    return unit(points), faces


def folded_sheet(folds=5, gap=0.02, spacing=0.05):
    """A strip whose layers are closer than its vertices. `flat` holds their unrolled places."""
    across = np.arange(0, 1 + spacing / 2, spacing)
    path = np.vstack([np.c_[across[:: (-1) ** i], 0 * across + i * gap] for i in range(folds)])
    length = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    (x, y), (z, _) = np.meshgrid(path[:, 0], across), np.meshgrid(path[:, 1], across)
    grid = pv.StructuredGrid(x, y, z)
    flat = np.c_[np.meshgrid(length, across)[0].ravel("F"), y.ravel("F")]
    grid.point_data.set_array(flat, "flat")
    sheet = grid.extract_surface(algorithm=None).triangulate()
    sheet.points = np.array(grid.points[sheet["vtkOriginalPointIds"]])  # VTK rounded them
    return sheet


def cad_parts():
    """Long thin faces and sharp edges."""
    return {
        "cylinder": pv.Cylinder(),
        "capsule": pv.Capsule(),
        "cone": pv.Cone(resolution=40),
        "box": pv.Box(),
        "washer": pv.Disc(c_res=60).extrude((0, 0, 0.05), capping=True),
    }


def contoured_ball(radius, binary):
    """Marching cubes on a ball's distance field, or on its mask."""
    size = 2 * radius + 7
    image = pv.ImageData(dimensions=(size,) * 3, origin=-radius - np.array([3.37, 3.2, 3.1]))
    outside = np.linalg.norm(image.points, axis=1) - radius
    return image.contour([0.0], np.sign(outside) if binary else outside)


def as_soup(points, faces, rng):
    """Each triangle with its own vertices, as in STL."""
    return points[faces.ravel()], np.arange(faces.size).reshape(-1, 3)


def wound_at_random(points, faces, rng):
    return points, np.where(rng.random((len(faces), 1)) < 0.5, faces, faces[:, ::-1])


def with_repeated_faces(points, faces, rng):
    return points, np.vstack([faces, faces[::3], faces[::4, ::-1]])


def with_collapsed_faces(points, faces, rng):
    return points, np.vstack([faces[::5, [0, 0, 1]], faces, faces[::7, [2, 2, 2]]])


def shuffled(points, faces, rng):
    order = rng.permutation(len(points))
    return points[order], rng.permutation(np.argsort(order)[faces])


# None of these changes the surface.
HARMLESS = [as_soup, wound_at_random, with_repeated_faces, with_collapsed_faces, shuffled]
