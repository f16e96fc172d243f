"""Why points are unusable, and what the user is told."""

from collections import Counter

from ..errors import SurfaceError, UnusablePointsWarning, warn

# The reasons, as they read after a count.
NOT_FINITE = "with NaN or infinite coordinates"
ISOLATED = "isolated or off the surface"
IN_VOLUME = "filling a volume"
ON_CURVE = "on a curve rather than a surface"
IN_NO_FACE = "in no face with an area"
INSIDE = "inside the volume"

_EXTREME = 1e25  # a length whose twelfth power still fits a double


def check_spacing(length: float) -> None:
    """Refuse units in which the moments of a fit would overflow."""
    if not 1 / _EXTREME < length < _EXTREME:
        raise SurfaceError(
            f"The points are about {length:.0e} apart, and powers of that overflow. Rescale them."
        )


def describe(dropped: Counter[str]) -> str:
    """The counts of unusable points, in words."""
    return ", ".join(f"{count} {reason}" for reason, count in dropped.most_common() if count)


def warn_of_unusable(dropped: Counter[str], count: int) -> None:
    """Warn if any of `count` input points were dropped, and raise if no surface is left.

    A volume gives NaN throughout, as a part of one would.
    """
    cause, remedy, total = "", "Remove them to silence this", dropped.total()
    if dropped[IN_VOLUME]:
        remedy = "Extract the volume's surface first"
    elif total == count:
        hint = "Sample the surface more densely"
        if dropped[ON_CURVE]:
            hint = (
                "Points on one line are no surface in 3D. "
                "For a curve in a plane, give sd.Surface (n, 2) points"
            )
        raise SurfaceError(f"The points form no surface: {describe(dropped)}. {hint}.")
    elif dropped[INSIDE]:
        cause = "The dataset is a volume, so its outer surface is used: "
        remedy = "Call extract_surface() first to silence this, or contour() for a surface within"
    elif dropped[IN_NO_FACE]:
        remedy += ", or pass use_faces=False for the points alone"
    if total:
        warn(
            f"{cause}{total} of {count} points are unusable ({describe(dropped)}). They get NaN "
            f"in results and empty rows in operators. {remedy}; report().unusable marks them.",
            UnusablePointsWarning,
        )
