"""Write every format over an older file, under several limits on a file's size."""

import resource
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from scipy import sparse

from pyvista_sdcpse import SurfaceWarning
from pyvista_sdcpse.io import write
from pyvista_sdcpse.io.writing import EXTENSIONS
from pyvista_sdcpse.operator import Operator
from pyvista_sdcpse.picture import save_picture

WRITERS = dict.fromkeys(EXTENSIONS, write) | {
    ".npz": lambda mesh, file: Operator(sparse.csr_array(mesh.points)).save(file),
    ".jpg": lambda mesh, file: save_picture(file, mesh.points, mesh.points[:, 2], size=40),
}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def check(folder, extension):
    file, save = folder / f"out{extension}", WRITERS[extension]
    mesh = pv.Icosphere(nsub=3)
    mesh["noise"] = np.random.default_rng(0).random(mesh.n_points)
    save(mesh, file)
    size = max(len(content or b"") for content in contents(folder).values())
    save(pv.Icosphere(nsub=1), file)
    before = contents(folder)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    # Drawing is slow, and only the last write of a picture can fail unseen.
    for limit in [size - 1] if extension == ".jpg" else [0, 100, 4096, size // 2, size - 1]:
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
        try:
            with pytest.raises(OSError, match=f"Cannot write .*out{extension}.* room"):
                save(mesh, file)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert contents(folder) == before, limit


if __name__ == "__main__":
    warnings.simplefilter("ignore", SurfaceWarning)
    for extension in WRITERS:
        print(extension, flush=True)
        (folder := Path(sys.argv[1]) / extension[1:]).mkdir()
        check(folder, extension)
