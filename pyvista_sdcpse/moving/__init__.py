"""Moving surfaces: time steps, resampling, and the fields that ride along."""
