"""Machine code on disk, which is never stale and never stops a run.

numba's own files are keyed on one source file, though code from others is inlined. They have no
checksum, and an index that can point at old code after a failed write.
"""

import gc
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.compiler_lock import global_compiler_lock

from .sources import source_digest

_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}{getattr(sys, 'abiflags', '')}"
_DIGITS = 16  # of a digest: enough never to collide, and few enough for a path on Windows


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


class _Entries:
    """One checksummed file for each signature of a function, named after its sources."""

    def __init__(self, function: Callable[..., Any], folder: Path, numba_stamp: Any) -> None:
        self._folder, self._name = folder, function.__name__
        self._source = Path(function.__code__.co_filename)
        # numba's stamp covers a module that was reloaded, and a frozen program.
        stamp = source_digest(self._source), numba_stamp, numba.__version__
        self._stamp = _digest(repr(stamp).encode())

    def _path(self, key: Any) -> Path:
        parts = self._source.stem, self._name, _PYTHON, self._stamp, _digest(repr(key).encode())
        return self._folder / ".".join([*parts, "nbc"])

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
            checksum, payload = content[:_DIGITS], content[_DIGITS:]
            if checksum != _digest(payload).encode():
                return None
            saved_key, code = pickle.loads(payload)
        except (OSError, ImportError, AttributeError):  # no file, or an argument's class has moved
            return None
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        self._remove_stale()
        payload, path = serialize.dumps((key, code)), self._path(key)
        scratch = path.with_suffix(f".{uuid.uuid4().hex[:8]}.nbc")
        try:
            scratch.write_bytes(_digest(payload).encode() + payload)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)

    def _remove_stale(self) -> None:
        """Remove the code of this module's other versions, and of modules that are gone."""
        for path in self._folder.glob(f"*.{_PYTHON}.*nb[ci]"):
            source = self._source.with_stem(path.name.partition(".")[0])
            if self._stamp not in path.name if source == self._source else not source.exists():
                with suppress(OSError):
                    path.unlink()


class SourceCache(caching.FunctionCache):
    """numba's choice of a folder and its form of a compiled function, in files of our own."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file: Any = _Entries(function, Path(self.cache_path), stamp)
        self._held = ExitStack()

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Around a load and any compilation, of which collecting garbage would take a tenth."""
        with global_compiler_lock, self._held:
            if gc.isenabled():
                gc.disable()
                self._held.callback(gc.enable)
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Of processes that lack the same code, such as ranks, one compiles and the rest wait."""
        if found := super().load_overload(sig, target_context):
            return found
        with suppress(OSError, AttributeError):  # a disk or a system without locks
            lock = os.open(Path(self.cache_path, "compiling.lock"), os.O_WRONLY | os.O_CREAT, 0o666)
            self._held.callback(os.close, lock)
            os.lockf(lock, os.F_LOCK, 0)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # on a full disk, the next process compiles again
            super().save_overload(sig, data)
