"""From raw points to geometry: cleaning, neighbours, normals, orientation, cells and the rim."""
