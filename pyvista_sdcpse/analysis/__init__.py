"""What is measured on a surface: curvature, interpolation, spectra and geodesics."""
