"""States in PETSc's binary format, in the input's order, for any number of ranks to read."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import atomic_path
from ..errors import SurfaceError
from .arrays import to_array, to_vec
from .library import load_petsc, ranks_of

# PETSc's file is big-endian: this number, the length, and the entries.
_VEC_FILE_CLASSID = 1211214


def save(path: str | os.PathLike[str], vec: Any, share: Any = None) -> None:
    """Write a state, whole or not at all, as a file that `load` and `PETSc.Vec.load` read.

    Parameters
    ----------
    path : str or os.PathLike
    vec : PETSc.Vec or array_like
        This rank's entries.
    share : Share, optional
        The one that the state lives on. All ranks then call this, and rank 0 writes.
    """
    PETSc = load_petsc()
    if share is not None:
        vec = share.gather(vec)
    elif isinstance(vec, PETSc.Vec) and vec.getComm().getSize() > 1:
        raise SurfaceError(
            "The order of a parallel Vec depends on the number of ranks. Give the share too: "
            "save(path, vec, share)."
        )
    with (ranks := ranks_of(share and share.comm)).on_files("save the state"):
        if ranks.rank:
            return
        values = to_array(vec if isinstance(vec, PETSc.Vec) else to_vec(vec))
        integer, scalar = _stored_types()
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            file.write(np.array([_VEC_FILE_CLASSID, len(values)], integer).data)
            file.write(values.astype(scalar).data)


def load(path: str | os.PathLike[str], share: Any = None) -> Any:
    """Read what `save` wrote, on any number of ranks.

    Parameters
    ----------
    path : str or os.PathLike
    share : Share, optional
        Of the same cloud. The file must hold the same number of entries for each of its points.

    Returns
    -------
    PETSc.Vec
        Laid out as those from `share.scatter` are; without a share, sequential.
    """
    ranks = ranks_of(share and share.comm)
    count = 1 if share is None else ranks.total(len(share.points))
    with ranks.on_files("load the state"):
        values = np.empty(0) if ranks.rank else _read(Path(path))
        if len(values) % count:
            raise SurfaceError(
                f"{path} has {len(values)} values, which do not fit {count} points. "
                "Use the cloud that it was saved from"
            )
    return to_vec(values) if share is None else share.scatter(values.reshape(count, -1))


def _read(path: Path) -> np.ndarray:
    content, (integer, scalar) = path.read_bytes(), _stored_types()
    start = 2 * integer.itemsize
    kind, length = np.frombuffer(content[:start].ljust(start, b"\0"), integer).tolist()
    if kind != _VEC_FILE_CLASSID:
        raise SurfaceError(f"{path} is not a Vec of this PETSc. Give a file written by petsc.save")
    if len(content) != (size := start + length * scalar.itemsize):
        raise SurfaceError(
            f"{path} has {len(content)} bytes, but its {length} values need {size}. It was cut "
            "short or holds more than one state, so use another"
        )
    return np.frombuffer(content, scalar, offset=start).real


def _stored_types() -> tuple[np.dtype, np.dtype]:
    PETSc = load_petsc()
    return np.dtype(PETSc.IntType).newbyteorder(">"), np.dtype(PETSc.ScalarType).newbyteorder(">")
