"""Triangles for bare points: from their Voronoi cells to one oriented manifold."""
