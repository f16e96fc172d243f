"""From raw points to a surface: usable points, their scale, normals and orientation."""
