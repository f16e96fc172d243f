"""Equations on a discretised surface, in its internal numbering."""
