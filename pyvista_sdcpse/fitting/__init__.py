"""Weighted polynomial fits to the points around a centre."""
