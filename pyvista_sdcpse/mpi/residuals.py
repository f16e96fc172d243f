"""The typical residuals of a cloud that no rank holds whole."""

from typing import Any

import numpy as np

from ..geometry.typical import Ledger, quantile
from .partition import Part

# Below this residual a cloud is smooth, and no verdict turns on how smooth. Lower would make more
# clouds be prepared twice.
_ROUGH = 0.003
_SAMPLE = 300_000  # residuals that every rank receives


def agree_on_residuals(comm: Any, part: Part, ledger: Ledger) -> bool:
    """Enter the whole cloud's quantiles, and say whether they call for a new start. Collective."""
    seen = dict(ledger.seen)
    ledger.seen.clear()
    rough = any(np.median(each.values[::16]) > _ROUGH for each in seen.values())
    if comm.size == 1 or not comm.allreduce(rough):
        return False
    step, own = int(part.starts[-1]) // _SAMPLE + 1, {}
    for name, (points, values, share) in seen.items():
        own[name] = values[part.depth(points) >= 0][::step], share
    gathered = comm.allgather(own)
    for name, (_, share) in {key: each[key] for each in gathered for key in each}.items():
        values = np.concatenate([each[name][0] for each in gathered if name in each])
        if len(values):
            ledger.agreed[name] = quantile(values, share)
    return True
