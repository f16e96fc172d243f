"""What the scripts that run under mpiexec share."""

import os
import traceback
import warnings

import numpy as np
from mpi4py import MPI

import pyvista_sdcpse as sd

WORLD = MPI.COMM_WORLD
ROOT, LAST = WORLD.rank == 0, WORLD.rank == WORLD.size - 1


def from_root(points, **options):
    return sd.Surface(points if ROOT else [], **options).distribute()


def assert_same_rows(distributed, serial):
    found, wanted = WORLD.bcast(distributed.to_scipy()), serial.to_scipy()
    assert found.shape == distributed.shape == wanted.shape
    assert (abs(found - wanted).sum(axis=1) <= 1e-9 * abs(wanted).sum(axis=1)).all()


def assert_same_field(share, vec, wanted, tolerance):
    found = share.gather(vec)
    assert (found is not None) == ROOT
    np.testing.assert_allclose(WORLD.bcast(found), wanted, atol=tolerance * np.nanmax(abs(wanted)))


def run(*checks):
    """Run the checks, or those whose names contain the environment's ONLY."""
    warnings.simplefilter("error")
    for check in checks:
        if os.environ.get("ONLY", "") not in check.__name__:
            continue
        start = MPI.Wtime()
        try:
            check()
        except BaseException:
            # At an ordinary exit, PETSc would wait for the other ranks.
            traceback.print_exc()
            WORLD.Abort(1)
        if ROOT:
            print(f"{check.__name__}: {MPI.Wtime() - start:.1f} s", flush=True)
    WORLD.barrier()
    if ROOT:
        print(f"all passed on {WORLD.size}")
