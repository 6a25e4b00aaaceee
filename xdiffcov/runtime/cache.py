"""Bounded caches keyed on content, so that they cannot serve anything stale."""

import dataclasses
import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Generic, TypeVar

import numpy as np

Value = TypeVar("Value")


def digest(*things: Any) -> str:
    """A hash of the contents of arrays, xarray objects, dataclasses and plain containers."""
    state = hashlib.sha256()
    _feed(state.update, things)
    return state.hexdigest()[:32]


def _feed(update: Callable[[Any], None], thing: Any) -> None:
    update(f"{type(thing).__module__}.{type(thing).__qualname__}".encode())
    if isinstance(thing, np.ndarray):
        update(f"{thing.dtype.str}{thing.shape}".encode())
        if thing.dtype.kind in "OT":
            update(repr(thing.tolist()).encode())
        else:
            update(np.ascontiguousarray(thing).reshape(-1).view(np.uint8))
    elif isinstance(thing, list | tuple):
        update(str(len(thing)).encode())
        for item in thing:
            _feed(update, item)
    elif isinstance(thing, type):
        update(repr(thing).encode())
    elif hasattr(thing, "fingerprint"):
        update(thing.fingerprint.encode())
    elif hasattr(thing, "variable"):  # a DataArray
        _feed(update, (thing.name, thing.variable, dict(thing.coords.variables)))
    elif hasattr(thing, "dims") and hasattr(thing, "to_numpy"):  # an xarray Variable
        units = getattr(thing.data, "units", None)
        _feed(update, (thing.dims, thing.to_numpy(), thing.attrs, str(units)))
    elif hasattr(thing, "magnitude"):  # a pint quantity, whose repr is rounded
        _feed(update, (np.asarray(thing.magnitude), str(thing.units)))
    elif isinstance(thing, Mapping):
        _feed(update, sorted(thing.items(), key=lambda item: str(item[0])))
    elif dataclasses.is_dataclass(thing) and not isinstance(thing, type):
        _feed(update, [getattr(thing, field.name) for field in dataclasses.fields(thing)])
    else:
        update(repr(thing).encode() + b"\0")


class Cache(Generic[Value]):
    """Keeps the most recently used values, up to a total weight. Safe across threads.

    The newest value is always kept. A copy made by pickling starts empty.
    """

    def __init__(
        self, capacity: float | Callable[[], float], weight: Callable[[Value], float] | None = None
    ) -> None:
        self._capacity = capacity
        self._weight = weight
        self._values: OrderedDict[Hashable, tuple[Value, float]] = OrderedDict()
        self._total = 0.0
        self._lock = threading.Lock()
        self._building: dict[Hashable, threading.Lock] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._capacity, self._weight)

    def with_contents(self) -> tuple[Any, ...]:
        """Like `__reduce__`, for a copy that starts with the same values."""
        with self._lock:
            return *self.__reduce__(), {"_values": self._values.copy(), "_total": self._total}

    def __len__(self) -> int:
        return len(self._values)

    def get(self, key: Hashable, build: Callable[[], Value], least: float = 0) -> Value:
        """The value for `key`. Of several threads that miss it, one builds and the others wait.

        Room for the `least` that it will weigh is made first, so it can use the memory so freed.
        """
        with self._lock:
            turn = self._building.setdefault(key, threading.Lock())
        with turn:
            try:
                with self._lock:
                    if key in self._values:
                        self._values.move_to_end(key)
                        return self._values[key][0]
                    if least:
                        self._shrink(room=least, spare=0)
                return self._keep(key, build())
            finally:
                with self._lock:
                    self._building.pop(key, None)

    def discard(self, key: Hashable) -> None:
        """Forget the value for `key`, if there is one."""
        with self._lock:
            self._total -= self._values.pop(key, (None, 0.0))[1]

    def _keep(self, key: Hashable, value: Value) -> Value:
        weight = self._weight(value) if self._weight else 1.0
        with self._lock:
            self._total += weight - self._values.pop(key, (None, 0.0))[1]
            self._values[key] = value, weight
            self._shrink(room=0, spare=1)
        return value

    def _shrink(self, room: float, spare: int) -> None:
        """Drop the oldest values until there is `room`, but `spare` the newest few."""
        capacity = self._capacity() if callable(self._capacity) else self._capacity
        while self._total + room > capacity and len(self._values) > spare:
            self._total -= self._values.popitem(last=False)[1][1]
