"""Geometric quantities that follow from the kernels."""
