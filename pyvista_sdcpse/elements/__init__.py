"""The weak form: finite elements on the triangles, with one unknown for each point."""
