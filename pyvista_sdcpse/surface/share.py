"""What `distribute` returns: one rank's share of a surface."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..errors import SurfaceError
from ..mpi.operator import DistributedOperator, interleaved
from ..mpi.partition import Part
from ..mpi.ranks import agree, collect, fetch, together
from ..operator import Operator
from ..options import Options, real_array
from ..petsc.arrays import to_array
from ..petsc.library import load_petsc
from ..stabilization.derivatives import report_failures
from .neighborhood import Neighborhood
from .operators import Operators


class Share:
    """This rank's share of a surface. Every method must be called on all ranks.

    Vectors and matrices are numbered rank by rank; `scatter` and `gather` convert from and to the
    input's order.

    Attributes
    ----------
    comm : mpi4py.MPI.Intracomm
    points : (k, d) array
        The points that this rank owns, in the order of its entries of a vector.
    indices : (k,) array
        Their places in the input, ascending.
    """

    def __init__(
        self,
        comm: Any,
        part: Part,
        options: Options,
        given: int,
        point_array: Callable[[str], np.ndarray] | None,
    ) -> None:
        self.comm, self.points, self.indices = comm, part.points, part.indices
        self.points.flags.writeable = self.indices.flags.writeable = False
        self._part, self._options, self._n = part, options, int(part.starts[-1])
        self._given, self._point_array = given, point_array
        self._neighborhood = Neighborhood(comm, part, options)
        self._operators: dict[str, DistributedOperator] = {}

    def __repr__(self) -> str:
        return f"<Share of {len(self.points)} of {self._n} points on rank {self.comm.rank}>"

    def laplace_beltrami(self, boundary: str = "no-flux") -> DistributedOperator:
        """Δ, as `Surface.laplace_beltrami`."""
        name = f"laplace_beltrami({boundary!r})"
        return self._operator(name, lambda surface: surface.laplace_beltrami(boundary))

    def gradient(self) -> DistributedOperator:
        """The surface gradient, with the components of its result interleaved."""
        return self._operator("gradient()", Operators.gradient, (self._part.dim, 1))

    def divergence(self) -> DistributedOperator:
        """The surface divergence, with the components of its argument interleaved."""
        return self._operator("divergence()", Operators.divergence, (1, self._part.dim))

    def derivative(self, alpha: Sequence[int]) -> DistributedOperator:
        """D^α, as `Surface.derivative`."""
        with together(self.comm):
            name = f"derivative({np.asarray(alpha, object).tolist()})"
        return self._operator(name, lambda surface: surface.derivative(alpha))

    def boundary(self) -> np.ndarray:
        """The (k,) mask of this rank's points that lie on a rim."""
        with together(self.comm):
            return self._neighborhood.rim

    def scatter(self, field: ArrayLike | str | None = None) -> Any:
        """A new parallel `PETSc.Vec` from a field in the input's order.

        Parameters
        ----------
        field : (n, ...) array, or a point array's name
            The whole field on rank 0, where the other ranks' is ignored; or, after `pieces=True`,
            each rank's values at the points that it gave. Trailing axes are interleaved.
        """
        comm, values = self.comm, np.empty(0)
        with together(comm):
            offered = comm.rank == 0 and not isinstance(field, str)
            if field is not None and (self._given or offered):
                values = self._field(field)
        shapes, given = comm.allgather(values.shape), comm.allgather(self._given)
        if shapes[0][0] == self._n:
            given = [self._n] + [0] * (comm.size - 1)
        more = next(shape[1:] for shape, count in zip(shapes, given, strict=True) if count)
        for rank, (shape, count) in enumerate(zip(shapes, given, strict=True)):
            if (count and shape != (count, *more)) or 0 in more:
                raise SurfaceError(
                    f"The field on rank {rank} has shape {shape}, but that rank gave {count} "
                    "points. Give one entry for each, with the same trailing axes on all ranks."
                )
        values = values if given[comm.rank] else np.empty((0, *more))
        own = fetch(comm, values, self.indices).ravel()
        vec = load_petsc().Vec().create(comm)
        vec.setSizes((len(own), self._n * int(np.prod(more))))
        vec.setType("standard")
        vec.array[:] = own
        return vec

    def gather(self, vec: Any) -> np.ndarray | None:
        """A parallel `PETSc.Vec` as an array in the input's order on rank 0, and None elsewhere.

        The array is (n,), or (n, c) if the vector has c entries for each point.
        """
        with together(self.comm):
            is_vec = isinstance(vec, load_petsc().Vec)
            count = vec.getSize() // self._n if is_vec else 0
            if not count or vec.getSizes() != (count * len(self.points), count * self._n):
                raise SurfaceError(
                    "gather takes a PETSc.Vec that is laid out as those from scatter are, with "
                    f"entries for {len(self.points)} of {self._n} points on this rank."
                )
        agree(self.comm, count, "The number of entries for each point")
        values = collect(self.comm, to_array(vec).reshape(-1, count))
        indices = collect(self.comm, self.indices)
        if self.comm.rank:
            return None
        result = np.empty_like(values)
        result[indices] = values
        return result if count > 1 else result[:, 0]

    def _field(self, field: ArrayLike | str) -> np.ndarray:
        if isinstance(field, str):
            if self._point_array is None:
                raise SurfaceError("Only mesh.sdcpse knows point arrays by name: give an array.")
            field = self._point_array(field)
        return np.atleast_1d(real_array(field, "field"))

    def _operator(
        self,
        name: str,
        build: Callable[[Operators], Operator],
        components: tuple[int, int] = (1, 1),
    ) -> DistributedOperator:
        agree(self.comm, name, "The call")
        if name not in self._operators:
            local = self._neighborhood.settle(build)
            with together(self.comm):
                rows = self._own_rows(local, *components)
                failed = (_empty_points(rows, components[0]) & self._neighborhood.usable).sum()
            failed = self.comm.allreduce(int(failed))
            with together(self.comm):
                report_failures(np.arange(failed), self._n, self._options)
            self._operators[name] = DistributedOperator(self.comm, self._part, rows, components)
        return self._operators[name]

    def _own_rows(self, local: Operator | None, results: int, arguments: int) -> csr_array:
        shape = results * len(self.points), arguments * self._n
        if local is None:
            return csr_array(shape)
        matrix, numbers = local._matrix, interleaved(self._neighborhood.numbers, arguments)
        end = matrix.indptr[shape[0]]
        numbers = numbers.astype(np.int32 if shape[1] < 2**31 else np.int64)
        arrays = (
            matrix.data[:end],
            numbers.take(matrix.indices[:end]),
            matrix.indptr[: shape[0] + 1],
        )
        return csr_array(arrays, shape)


def _empty_points(rows: csr_array, results: int) -> np.ndarray:
    """The mask of points whose rows hold at most a zero."""
    short = np.flatnonzero(np.diff(rows.indptr) <= 1)
    empty = np.zeros(rows.shape[0], bool)
    empty[short] = rows[short].sum(axis=1) == 0
    return np.logical_and.reduce(empty.reshape(-1, results), axis=1)
