"""Direct lines between the coordinator and the shards on its own node.

A call through Ray costs a millisecond or two of processor time, which on one machine the shards
lose. A Unix socket costs a twentieth of that. It lies in a folder that only its owner can enter,
and only until both ends are connected.
"""

import pickle
import queue
import socket
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from distsep.runtime.backends.base import Lost


class Line:
    """The coordinator's end. Replies come in the order of the calls."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._unanswered: deque[Call] = deque()

    def send(self, *call: object) -> "Call":
        """Start a call."""
        self._unanswered.append(started := Call(self))
        with _losses():
            self.connection.send_bytes(pickle.dumps(call))
        return started

    def read(self) -> None:
        """Wait for the next reply."""
        with _losses():
            reply = self.connection.recv_bytes()
        self._unanswered.popleft().reply = reply


@dataclass(eq=False)
class Call:
    """A call that was sent over a line."""

    line: Line
    reply: bytes | None = None

    def done(self) -> bool:
        """Whether the reply has come."""
        while self.reply is None and self.line.connection.poll():
            self.line.read()
        return self.reply is not None

    def wait(self) -> bytes:
        """The reply."""
        while self.reply is None:
            self.line.read()
        return self.reply


@contextmanager
def listening() -> Iterator[tuple[str, Callable[[], Line]]]:
    """An address to dial, and a way to take the line of each shard that has dialled it."""
    with (
        tempfile.TemporaryDirectory(prefix="distsep-") as folder,
        socket.socket(socket.AF_UNIX) as server,
    ):
        with suppress(OSError):  # The path may be too long. No shard gets through then.
            server.bind(f"{folder}/line")
            server.listen()
        yield f"{folder}/line", lambda: Line(Connection(server.accept()[0].detach()))


def dial(address: str) -> Connection | None:
    """A shard's end; None if the address cannot be reached from this process."""
    with socket.socket(socket.AF_UNIX) as client, suppress(OSError):
        client.connect(address)
        return Connection(client.detach())
    return None


def serve(connection: Connection, answer: Callable[..., bytes]) -> None:
    """Answer calls until the coordinator hangs up."""
    calls: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def read() -> None:
        # On a thread of its own, so that a long call and a long reply never wait for each other.
        with suppress(OSError, EOFError):
            while True:
                calls.put(connection.recv_bytes())
        calls.put(None)

    threading.Thread(target=read, daemon=True).start()
    while (call := calls.get()) is not None:
        reply = answer(*pickle.loads(call))
        with suppress(OSError):
            connection.send_bytes(reply)
    connection.close()


@contextmanager
def _losses() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError):
        raise Lost("a shard's process ended") from None
