"""The package's error and warning."""

import os
import sys
import warnings
from pathlib import Path

_PACKAGE = f"{Path(__file__).parent}{os.sep}"


class SurfaceError(ValueError):
    """Input that cannot work. The message names the cause and the remedy."""


class SurfaceWarning(UserWarning):
    """Input that works only in part. The message counts what is affected."""


class UnusablePointsWarning(SurfaceWarning):
    """Some points lie on no surface, and get NaN."""


class EmptyRowsWarning(SurfaceWarning):
    """At some points no row meets the moment conditions."""


class NormalsWarning(SurfaceWarning):
    """Supplied normals, or an estimator's, were not used as they are."""


class AskewNormalsWarning(NormalsWarning):
    """An estimator's normals do not fit the points, and were used all the same."""


def warn(message: str, category: type[SurfaceWarning] = SurfaceWarning) -> None:
    """Issue a `SurfaceWarning` that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
