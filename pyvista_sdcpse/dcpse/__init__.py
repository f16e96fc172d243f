"""The paper's method: normal extension, moment conditions, and reduction to the surface."""
