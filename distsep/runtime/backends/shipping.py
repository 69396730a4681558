"""Takes a problem to processes that have neither the driver's files nor the user's own modules."""

import contextlib
import io
import pickle
import sys
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from distsep.core.errors import DistsepError, InputError
from distsep.runtime.backends import modules

# Larger arrays travel outside the pickle. Those that are the agents' data are then not copied into
# each process: they share a node's object store, read-only, until a shard takes its own agents.
_LARGE_BYTES = 2**24

_LIBRARIES = {"distsep", "builtins", "copyreg", "functools", "numpy", "scipy", "cloudpickle"}


class Parcel(NamedTuple):
    """A pickled problem."""

    data: bytes
    buffers: list[np.ndarray]
    shared: list[bool]  # for each buffer, whether it may stay read-only
    modules: modules.Bundle | None
    has_code: bool  # of the user's, or of a library that distsep does not know


def pack(problem: Any) -> Parcel:
    """Pickle the user's own modules by value, so that their globals are as they are here.

    A module that cannot travel so, or that a function imports when it runs, goes as its source
    and the values of its globals.
    """
    own = [module for name, module in list(sys.modules.items()) if modules.is_own(name, module)]
    try:
        with _by_value(own):
            return _pack(problem, by_value=True)
    except InputError:
        raise
    except Exception:
        try:
            return _pack(problem, by_value=False)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"the agents cannot be sent to Ray's workers: {error}. Open files, locks and "
                "connections must be made inside the oracle."
            ) from error


def unpack(parcel: Parcel) -> Any:
    """The problem again."""
    buffers = [b if s else b.copy() for b, s in zip(parcel.buffers, parcel.shared, strict=True)]
    try:
        modules.install(parcel.modules)
        return pickle.loads(parcel.data, buffers=buffers)
    except ImportError as error:
        raise DistsepError(
            f"a node cannot load the agents: {error}. Install that package on every node."
        ) from None


def _pack(problem: Any, by_value: bool) -> Parcel:
    buffers = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LARGE_BYTES:
            return True
        buffers.append(np.frombuffer(buffer.raw(), np.uint8))
        return False

    file = io.BytesIO()
    pickler = modules.Pickler(file, by_value, buffer_callback=stays_inside)
    pickler.dump(problem)
    data = {id(array): array for array in _data_of(getattr(problem, "groups", ()), depth=4)}
    addresses = {array.ctypes.data for key, array in data.items() if key not in pickler.globals}
    shared = [buffer.ctypes.data in addresses for buffer in buffers]
    has_code = any(name.partition(".")[0] not in _LIBRARIES for name in pickler.homes)
    return Parcel(file.getvalue(), buffers, shared, modules.bundle(pickler), has_code)


def _data_of(holder: Any, depth: int) -> Iterator[np.ndarray]:
    """The arrays that groups hold themselves, and not through a user's function or object."""
    if isinstance(holder, np.ndarray):
        yield holder
    elif depth and not callable(holder):
        if type(holder).__module__.startswith(("distsep.", "scipy.")):
            holder = getattr(holder, "__dict__", holder)
        items = holder.values() if isinstance(holder, dict) else holder
        if isinstance(holder, dict | tuple):
            for item in items:
                yield from _data_of(item, depth - 1)


@contextlib.contextmanager
def _by_value(own: Sequence[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    added = {m.__name__: m for m in own if m.__name__ not in already}
    for module in added.values():
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added.values():
            cloudpickle.unregister_pickle_by_value(module)
