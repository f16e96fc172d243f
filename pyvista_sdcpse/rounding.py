"""Relative differences that are too small to count."""

# A few operations in double precision leave less than this, so no tolerance can be finer.
FINEST = 1e-13
# Long sums and small solves in double precision leave less than this.
ROUNDING = 1e-9
# Numbers that have passed through single precision, as in most files, differ by less than this.
SINGLE_ROUNDING = 1e-6
# A solve within a time step is this much tighter than the step, whose error then hides its own.
INNER_TOLERANCE = 1e-2
