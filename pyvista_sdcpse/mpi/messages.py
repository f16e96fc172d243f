"""Warnings that arise on some ranks, given once on all of them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..collective import Collective
from ..errors import SurfaceWarning, warn

Caught = list[tuple[type[SurfaceWarning], str]]


@contextmanager
def caught_warnings() -> Iterator[Caught]:
    """Hold back the package's warnings in a list, and let others through."""
    caught: Caught = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def hold(message: Any, category: type[Warning], *more: Any) -> None:
            if not issubclass(category, SurfaceWarning):
                show(message, category, *more)
            elif (category, str(message)) not in caught:
                caught.append((category, str(message)))

        warnings.simplefilter("always", SurfaceWarning)
        warnings.showwarning = hold  # type: ignore[assignment]
        yield caught


def warn_everywhere(
    ranks: Collective,
    caught: Caught,
    counted: type[SurfaceWarning] | None = None,
    whole: bool = False,
) -> None:
    """Give what all ranks caught, and of each class what the first rank with any more did.

    Warnings of the class `counted` count a halo's points too, so only those are given that all
    ranks agree on. With `whole`, a rank's warnings are about the whole cloud.
    """
    everyone = ranks.each(caught)
    common = [each for each in everyone[0] if all(each in others for others in everyone)]
    speakers = {counted: -1}
    with ranks.together():
        for category, message in common:
            warn(message, category)
        for rank, found in enumerate(everyone):
            place = "" if whole else f"Among rank {rank}'s points and halo: "
            for category, message in found:
                is_new = (category, message) not in common
                if is_new and speakers.setdefault(category, rank) == rank:
                    warn(place + message, category)
