"""Values that are computed on first use, once, even if several threads ask at the same time."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class Lock:
    """A reentrant lock whose owner can still be copied and pickled: the copy gets a new one."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Lock, ()


class lazy(Generic[_Value]):
    """Like `functools.cached_property`, under the `_lock` of the object that it belongs to."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        # By class, so that an override can call the value that it overrides.
        self._key = f"{owner.__name__}.{name}"

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        kept = vars(instance)
        if self._key not in kept:
            with instance._lock:
                if self._key not in kept:
                    kept[self._key] = self._compute(instance)
        return kept[self._key]
