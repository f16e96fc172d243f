"""Surfaces whose faces are known: their topology, and what is computed from the triangles."""
