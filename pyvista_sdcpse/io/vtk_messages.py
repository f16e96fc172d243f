"""VTK reports failure by printing and carrying on. Turn that into an exception."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import pyvista as pv


class VtkError(RuntimeError):
    """The first error that VTK reported."""


@contextmanager
def vtk_errors_raised() -> Iterator[None]:
    """Keep VTK quiet within the block, and raise `VtkError` after it if anything failed."""
    with (
        pv.vtk_verbosity("off"),
        _root_logger_muted(),
        warnings.catch_warnings(record=True) as caught,
        pv.VtkErrorCatcher(send_to_logging=False) as catcher,
    ):
        warnings.simplefilter("always")
        yield
    failures = [event.alert for event in catcher.error_events]
    # The legacy reader reports data that ends early as a mere warning.
    failures += [event.alert for event in catcher.warning_events if "rror" in event.alert]
    failures += [
        str(w.message).split("\t")[-1] for w in caught if "raised an error" in str(w.message)
    ]
    if failures:
        raise VtkError(re.sub(r"\s+", " ", failures[0]).strip('". ')[:200])
    for warning in caught:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


@contextmanager
def _root_logger_muted() -> Iterator[None]:
    """PyVista repeats VTK's errors on the root logger."""

    def is_foreign(record: logging.LogRecord) -> bool:
        return record.module != "observers"

    logging.root.addFilter(is_foreign)
    try:
        yield
    finally:
        logging.root.removeFilter(is_foreign)
