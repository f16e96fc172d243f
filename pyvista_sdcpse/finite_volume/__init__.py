"""Voronoi cells, and what they give: areas, low-order rows and the boundary."""
