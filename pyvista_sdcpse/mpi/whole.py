"""Surfaces that have to be prepared whole, and the parts of them that the ranks then work on.

The sides of thin parts are settled by the whole surface, and a viewpoint needs to know what
hides what. An estimator may need all points too. So one rank prepares such a surface, exactly as a
serial run does. What it found travels with each point, and every rank builds its rows from that.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compiled.components import components
from ..discretization import cloud_of, prepare_input
from ..geometry.cloud import Cloud, no_cloud
from ..geometry.estimators import in_space
from ..geometry.indexing import Indexing
from ..geometry.precision import warn_of_rounding
from ..mesh.faces import Faces
from ..mesh.halfedges import adjacency
from ..mesh.prepare import MeshCloud
from ..mesh.repair import linked
from ..neighbors.along_edges import EdgeSupports, Graph
from ..neighbors.supports import Supports, usual_count
from ..neighbors.tree import build_tree
from ..neighbors.walk import Sheets
from ..options import Options
from ..report import describe_smoothing
from .partition import Columns


class Findings(NamedTuple):
    """What is known of a prepared cloud as a whole."""

    estimated: int
    noise: float | None
    smoothing: str  # what was done, in words


def prepare_whole(
    given: Columns, faces: Faces | None, options: Options
) -> tuple[Columns, Faces | None, Findings]:
    """What a serial preparation finds at each input point, and the faces that it keeps.

    An unusable point's place is NaN.
    """
    prepared = prepare_input(given["points"], given.get("normals"), faces, options)
    cloud = cloud_of(prepared)
    warn_of_rounding(cloud, given["points"])
    columns = _columns(cloud)
    if isinstance(prepared, MeshCloud):
        columns |= {"rough": 1.0 * prepared.rough, "barrier": 1.0 * prepared.supports.graph.barrier}
        faces = Faces(cloud.indexing.first[prepared.mesh.triangles])
    found = {name: cloud.indexing.expand(values) for name, values in columns.items()}
    findings = Findings(cloud.estimated, cloud.noise, describe_smoothing(cloud))
    return found | {"given": given["points"]}, faces, findings


def _columns(cloud: Cloud) -> Columns:
    supports, sheets = cloud.supports, cloud.supports.sheets
    if not len(cloud.points):
        sheets = Sheets(cloud.normals, *np.empty((3, 0)))
    by_point = {
        "number": np.arange(len(cloud.points)),
        "separation": supports.separation,
        "layer_gap": sheets.layer_gap,
        "piece": sheets.pieces,
        "facing": sheets.facing,
        "scale": cloud.scale,
        "near_boundary": cloud.near_boundary,
        "one_sided": cloud.one_sided,
        "length": np.zeros(len(cloud.points)) if cloud.lengths is None else cloud.lengths,
    }
    vectors = {"points": cloud.points[:, : cloud.dim], "normals": cloud.normals}
    return vectors | {"initial_normals": sheets.normals} | {k: 1.0 * v for k, v in by_point.items()}


def part_of_whole(
    local: Columns, faces: Faces | None, findings: Findings, options: Options
) -> Cloud | MeshCloud:
    """The surface of some of the points that `prepare_whole` returned."""
    points, dim, numbers = local["points"], local["points"].shape[1], local["number"]
    in_faces = np.isin(numbers, numbers[faces.triangles.ravel()]) if faces else True
    usable = np.flatnonzero(np.isfinite(numbers) & in_faces)
    if not len(usable):
        return no_cloud(len(points), dim)
    _, distinct, repeats = np.unique(numbers[usable], return_index=True, return_inverse=True)
    tree, order = build_tree(in_space(points[usable[distinct]]))
    index = np.full(len(points), -1, np.int32)
    index[usable] = np.argsort(order)[repeats]
    at = {name: values[usable[distinct[order]]] for name, values in local.items()}
    sheets = Sheets(
        at["initial_normals"], at["layer_gap"], at["piece"].astype(np.int32), at["facing"]
    )
    supports = Supports(tree, at["separation"], sheets)
    if faces:
        mesh = linked(tree.points, index[faces.triangles])
        graph = Graph(*adjacency(mesh.triangles, mesh.mates, len(order)), at["barrier"] > 0)
        supports = along_edges = EdgeSupports(tree, at["separation"], sheets, graph=graph)
    neighbors, radius = supports.query(options.neighbors or usual_count(dim, options.order + 1))
    if not faces:
        # The cuts part a piece, and its parts must not be taken for islands that need a bridge.
        pieces = components(np.nonzero(neighbors >= 0)[0], neighbors[neighbors >= 0], len(order))
        supports = replace(supports, sheets=sheets._replace(pieces=pieces))
    cloud = Cloud(
        dim=dim,
        indexing=Indexing(index, len(order)),
        supports=supports,
        normals=at["normals"],
        neighbors=neighbors,
        radius=radius,
        scale=at["scale"],
        near_boundary=at["near_boundary"] > 0,
        one_sided=at["one_sided"] > 0,
        dropped=Counter(),
        estimated=findings.estimated,
        noise=findings.noise,
        lengths=at["length"],
        numbers=at["number"].astype(np.int64),
    )
    return MeshCloud(cloud, mesh, along_edges, at["rough"] > 0) if faces else cloud
