"""The file of a saved operator: a NumPy `.npz` of plain arrays, with no pickle.

Version 1 holds `format` (the text below), `version`, `shape`, `components`, and the CSR arrays
`data`, `indices` and `indptr`. Every later release must go on reading it.
"""

import os

import numpy as np
from scipy.sparse import csr_array

from .atomic import atomic_path
from .errors import SurfaceError

FORMAT = "pyvista-sdcpse operator"
VERSION = 1


def save_operator(
    path: str | os.PathLike[str], matrix: csr_array, components: tuple[int, int]
) -> None:
    """Write the file atomically."""
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(
            file,
            format=FORMAT,
            version=VERSION,
            shape=matrix.shape,
            components=components,
            data=matrix.data,
            indices=matrix.indices,
            indptr=matrix.indptr,
        )


def load_operator(path: str | os.PathLike[str]) -> tuple[csr_array, tuple[int, int]]:
    """Read the file, and check it throughout: compiled code trusts the indices."""
    foreign = SurfaceError(f"{path} is not a saved operator. Give a file written by Operator.save.")
    with open(path, "rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as arrays:
                # NumPy would trust a damaged header, and stop reading short of the checksum.
                if member := arrays.zip.testzip():
                    raise ValueError(f"{member} fails its checksum")
                if "format" not in arrays or str(arrays["format"]) != FORMAT:
                    raise foreign
                version = int(arrays["version"])
                if version > VERSION:
                    raise SurfaceError(
                        f"{path} has format version {version}, newer than this release reads "
                        f"({VERSION}). Upgrade pyvista-sdcpse."
                    )
                return _checked(arrays)
        except SurfaceError:
            raise
        except Exception as error:  # NumPy and zipfile raise many unrelated types.
            raise SurfaceError(
                f"{path} is truncated or damaged ({error}). Build and save the operator again."
            ) from None


def _checked(arrays: np.lib.npyio.NpzFile) -> tuple[csr_array, tuple[int, int]]:
    rows, columns = map(int, arrays["shape"])
    results, arguments = map(int, arrays["components"])
    data, indices, indptr = arrays["data"], arrays["indices"], arrays["indptr"]
    if min(results, arguments, int(arrays["version"])) < 1 or rows % results or columns % arguments:
        raise ValueError("its header is inconsistent")
    if (data.dtype.kind, indices.dtype.kind, indptr.dtype.kind) != ("f", "i", "i"):
        raise ValueError("its arrays have the wrong types")
    matrix = csr_array((data, indices, indptr), shape=(rows, columns))
    matrix.check_format(full_check=True)
    return matrix, (results, arguments)
