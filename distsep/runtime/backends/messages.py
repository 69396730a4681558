"""How calls and replies travel between Ray's processes.

Rounds travel as plain pickles. For small arrays that is quicker than Ray's own serialisation, and
they arrive writable, so that Numba does not compile for read-only ones. Exceptions travel inside
the pickles too: whatever Ray itself raises then means that a process was lost.
"""

import pickle
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import psutil
import ray

from distsep.core.errors import DistsepError
from distsep.runtime.backends import kernels
from distsep.runtime.backends.base import Lost
from distsep.runtime.backends.memory import available_bytes

# These groups have threads of their own: SIDE overtakes the rounds, and ROUNDS serves a line.
SIDE, ROUNDS = "side", "rounds"
ACTOR: dict[str, Any] = {"concurrency_groups": {SIDE: 3, ROUNDS: 2}, "enable_task_events": False}


class Status(NamedTuple):
    """Where an actor runs."""

    node: str
    used_bytes: int  # by its process
    available_bytes: int  # on its node


class Reply(NamedTuple):
    """An answer to the driver. Its arrays lie outside the pickle, which saves two copies."""

    data: bytes
    buffers: list[np.ndarray]
    compile_seconds: float

    def value(self) -> Any:
        """The value, in this process's own memory. Raises what the call raised."""
        return decode(self.data, [buffer.copy() for buffer in self.buffers])


def encode(function: Callable[..., Any], args: Sequence[Any]) -> bytes:
    """A call as a message."""
    return cloudpickle.dumps((function, args), protocol=5)


def decode(reply: bytes, buffers: Sequence[np.ndarray] = ()) -> Any:
    """The value in a reply. Raises what the call raised."""
    value, error = pickle.loads(reply, buffers=buffers)
    if error is not None:
        raise error
    return value


@contextmanager
def losses() -> Iterator[None]:
    """Turn Ray's reports of dead processes and nodes into `Lost`."""
    try:
        yield
    except ray.exceptions.RayError as error:
        raise Lost(str(error)) from None


def reply_of(function: Callable[..., Any], *args: Any, outside: Any = None) -> bytes:
    """The value of `function(*args)`, or what it raised, as a message."""
    try:
        return cloudpickle.dumps((function(*args), None), protocol=5, buffer_callback=outside)
    except BaseException as error:
        error.add_note(f"In a worker process of Ray:\n{traceback.format_exc()}")
        try:
            pickle.loads(reply := cloudpickle.dumps((None, error)))
        except Exception:
            reply = pickle.dumps((None, DistsepError(f"{type(error).__name__}: {error}")))
        return reply


def reply_to_driver(function: Callable[..., Any], *args: Any) -> Reply:
    """`reply_of`, for the driver."""
    buffers: list[pickle.PickleBuffer] = []
    before = kernels.compile_seconds()
    data = reply_of(function, *args, outside=buffers.append)
    arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
    return Reply(data, arrays, kernels.compile_seconds() - before)


def status() -> Status:
    """Where this process runs."""
    node = ray.get_runtime_context().get_node_id()
    return Status(node, psutil.Process().memory_info().rss, available_bytes())
