"""The keywords that `Surface` and every accessor method take."""

import difflib
import math
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .errors import SurfaceError
from .plugins import KernelBasis, NormalEstimator

FORMS = ("auto", "weak", "linear", "collocation")
HIGHEST_ORDER = 6
# More than this, of points or of their normal copies, is surely a mistake, such as one of units.
MOST_NEIGHBORS = 5000
_BYTES_A_NEIGHBOR = 24  # its index and weight, while rows are built and in the matrix


class Keywords(TypedDict, total=False):
    """The options as a caller writes them."""

    order: int
    normals: ArrayLike | str | None
    faces: ArrayLike | None
    use_faces: bool
    normal_estimator: str | NormalEstimator | None
    kernel: str | KernelBasis
    neighbors: int | None
    cutoff: float | None
    normal_spacing: float | None
    normal_layers: int | None
    stabilize: bool
    smoothing: float | Literal["auto"] | None
    viewpoint: ArrayLike | str | Sequence[str] | None
    progress_bar: bool
    form: str
    period: Sequence[float | None] | np.ndarray | None


@dataclass(frozen=True)
class Options:
    """The checked options, apart from the normals and faces. See `Surface` for their meaning."""

    order: int = 2
    normal_estimator: str | NormalEstimator | None = None
    kernel: str | KernelBasis = "gaussian"
    neighbors: int | None = None
    cutoff: float | None = None
    normal_spacing: float | None = None
    normal_layers: int | None = None
    stabilize: bool = True
    smoothing: float | Literal["auto"] | None = "auto"
    viewpoint: Any = None  # one position as a tuple, or a read-only (n, d) array
    progress_bar: bool = False
    use_faces: bool = True
    form: str = "auto"
    period: tuple[float | None, ...] | None = None

    def __post_init__(self) -> None:
        self._require("order", is_count(self.order, 1, HIGHEST_ORDER), "a whole number from 1 to 6")
        known = isinstance(self.kernel, str | KernelBasis)
        self._require("kernel", known, "a registered basis's name, or a KernelBasis")
        known = isinstance(self.form, str) and self.form in FORMS
        self._require("form", known, "one of " + ", ".join(map(repr, FORMS)))
        named = isinstance(self.normal_estimator, str | NormalEstimator | None)
        self._require("normal_estimator", named, "a registered name, or a NormalEstimator")
        for name in "neighbors", "normal_layers":
            valid = getattr(self, name) is None or is_count(getattr(self, name), 1, MOST_NEIGHBORS)
            self._require(name, valid, f"a positive whole number, up to {MOST_NEIGHBORS}")
        for name in "cutoff", "normal_spacing":
            value = getattr(self, name)
            self._require(name, value is None or _is_length(value), "a positive length")
        for name in "stabilize", "progress_bar", "use_faces":
            self._require(name, isinstance(getattr(self, name), bool | np.bool_), "True or False")
        smoothing = self.smoothing
        plain = isinstance(smoothing, str | numbers.Real | None) and smoothing in (None, 0, "auto")
        self._require("smoothing", plain or _is_length(smoothing), 'a positive length or "auto"')
        if self.neighbors is not None and self.cutoff is not None:
            raise SurfaceError("neighbors and cutoff both set the size of a support: give one.")
        if self.cutoff and self.normal_spacing and self.normal_spacing >= self.cutoff:
            raise SurfaceError(
                "normal_spacing must be below cutoff, or no normal copy is inside the support. "
                "Try a third of the cutoff."
            )

    @property
    def follows_paper(self) -> bool:
        """Whether any of the published scheme's own parameters were asked for."""
        return bool(not self.stabilize or self.cutoff or self.normal_spacing or self.normal_layers)

    def check_memory(self, count: int) -> None:
        """Refuse supports that cannot be stored for this many points."""
        needed = _BYTES_A_NEIGHBOR * count * min(int(self.neighbors or 0), count)
        check_room(needed, f"neighbors={self.neighbors}", f"For {count} points, use a few dozen")

    def refuse_period(self, what: str, remedy: str = "Leave it out") -> None:
        """For what cannot follow a surface across the walls of its box."""
        if self.period:
            raise SurfaceError(f"{what} cannot be used with period. {remedy}.")

    def _require(self, name: str, valid: bool, wanted: str) -> None:
        if not valid:
            raise SurfaceError(f"{name} must be {wanted}, not {getattr(self, name)!r}.")


def check_room(size: float, what: str, remedy: str) -> None:
    """Refuse something of more bytes than the machine has."""
    memory = hasattr(os, "sysconf") and os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if memory and size > memory:
        raise SurfaceError(
            f"{what} needs about {size / 1e9:.0f} GB, and the machine has {memory / 1e9:.0f}. "
            f"{remedy}."
        )


def parse_options(keywords: dict[str, Any]) -> Options:
    """Check a caller's keywords, other than `normals` and `faces`."""
    known = ["normals", "faces", *(field.name for field in fields(Options))]
    for name in keywords:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise SurfaceError(
                f"Unknown option {name!r}.{hint} The options are: {', '.join(known)}."
            )
    if keywords.get("viewpoint") is not None:
        keywords = keywords | {"viewpoint": _checked_viewpoint(keywords["viewpoint"])}
    if keywords.get("period") is not None:
        keywords = keywords | {"period": _checked_period(keywords["period"])}
    options = Options(**keywords)
    # The published scheme takes the points as they are.
    if not options.stabilize and "smoothing" not in keywords:
        return replace(options, smoothing=None)
    return options


def _checked_viewpoint(viewpoint: Any) -> tuple[float, ...] | np.ndarray:
    positions = np.array(real_array(viewpoint, "viewpoint"), order="C")
    if positions.shape in ((2,), (3,)) and np.isfinite(positions).all():
        return tuple(positions.tolist())
    if positions.ndim != 2 or np.isinf(positions).any():
        given = repr(viewpoint) if positions.size < 7 else f"an array of shape {positions.shape}"
        raise SurfaceError(
            f"viewpoint must be one finite position, or one for each point, not {given}."
        )
    positions.flags.writeable = False
    return positions


def _checked_period(period: Any) -> tuple[float | None, ...] | None:
    lengths = list(period) if np.iterable(period) else []
    if len(lengths) not in (2, 3) or not all(each is None or _is_length(each) for each in lengths):
        raise SurfaceError(
            "period must hold the box's length along each axis, or None for an axis that is not "
            f"periodic, as in (7, 5, None); got {period!r}."
        )
    return tuple(each and float(each) for each in lengths) if any(lengths) else None


def real_array(values: Any, name: str) -> np.ndarray:
    """`values` as doubles, with masked entries as NaN. It may share the caller's memory."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            return np.asarray(np.ma.filled(values.astype(float), np.nan))
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise SurfaceError(f"{name} must be an array of real numbers: {error}.") from None


def is_count(value: Any, lowest: int, highest: float = math.inf) -> bool:
    """Whether `value` is a whole number in the given range."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return whole and lowest <= value <= highest


def _is_length(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and 0.0 < float(value) < math.inf
