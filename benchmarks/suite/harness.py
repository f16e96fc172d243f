"""Runs each job in a fresh process, so that its time and its peak memory are its own."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# A job is not repeated once its runs have taken this many seconds: long runs vary little.
_PATIENCE = 6.0
_TIMEOUT = 900
_THREADS = "NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"

COMPILING = "pyvista-sdcpse: compiling"

Result = dict[str, Any]


class NotMeasured(Exception):
    """Something optional is absent."""


class JobError(Exception):
    """A job's process failed."""


@dataclass
class Bench:
    """The settings of a run, and its results so far, which the parts share."""

    size: int
    repeats: int
    data: Path
    scratch: Path
    pictures: Path
    _results: dict[str, Result] = field(default_factory=dict)

    def run(
        self,
        job: Callable[..., Result | None],
        *,
        threads: int = CORES,
        ranks: int = 0,
        once: bool = False,
        environment: dict[str, str] | None = None,
        **arguments: Any,
    ) -> Result:
        """The result of the job's fastest run, with what it wrote to `stderr`."""
        call = [job.__module__, job.__name__, json.dumps(arguments, sort_keys=True, default=str)]
        key = repr((call, threads, ranks))
        if key not in self._results:
            variables = dict.fromkeys(_THREADS, str(threads)) | (environment or {})
            start, runs = time.perf_counter(), []
            while len(runs) < (1 if once else self.repeats):
                result = self._launch(call, ranks, variables)
                if COMPILING in result["stderr"] and not environment:
                    # The compiler's time and memory belong to the start-up alone.
                    start, result = time.perf_counter(), self._launch(call, ranks, variables)
                runs.append(result)
                if time.perf_counter() - start > _PATIENCE:
                    break
            self._results[key] = min(runs, key=lambda result: result["seconds"])
        return self._results[key]

    def _launch(self, call: list[str], ranks: int, variables: dict[str, str]) -> Result:
        output, launcher = self.scratch / "result.json", [sys.executable]
        if ranks:
            mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
            launcher = [mpiexec, "-n", str(ranks), sys.executable]
        path = os.pathsep.join(str(ROOT / folder) for folder in ("", "benchmarks", "tests"))
        output.unlink(missing_ok=True)
        try:
            run = subprocess.run(
                [*launcher, "-m", "suite", *call, output],
                env=os.environ | variables | {"PYTHONPATH": path},
                capture_output=True,
                text=True,
                timeout=_TIMEOUT,
            )
        except subprocess.TimeoutExpired as error:
            raise JobError(f"{' '.join(call)} took over {_TIMEOUT} s") from error
        if run.returncode:
            raise JobError(f"{' '.join(call)} ended with code {run.returncode}\n{run.stderr}")
        return json.loads(output.read_text()) | {"stderr": run.stderr}


def peak_bytes() -> int:
    """The most memory that this process has had resident."""
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage would count the parent's peak too.
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def fastest(work: Callable[[], Any], times: int) -> float:
    """The seconds of the fastest of several calls."""
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)
