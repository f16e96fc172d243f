"""Relative differences that are put down to rounding."""

# A few operations in double precision leave less than this, so no tolerance can be finer.
FINEST = 1e-13
# Long sums and small solves in double precision leave less than this.
ROUNDING = 1e-10
# Numbers that have passed through single precision, as in most files, differ by less than this.
SINGLE_ROUNDING = 1e-6
