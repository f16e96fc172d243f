"""Incompressible flow within a surface, with the viscosity of a membrane."""
