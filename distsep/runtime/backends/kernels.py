"""Gets a worker process ready for a method."""

import fcntl
import os
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import event
from threadpoolctl import threadpool_limits

from distsep import __version__
from distsep.core.errors import DistsepError
from distsep.methods import warm_up


class _OneAtATime(event.Listener):
    """On a node's first run, lets one process compile while the others wait to load its work."""

    def __init__(self) -> None:
        self._package = os.open(Path(__file__).parent, os.O_RDONLY)

    def on_start(self, compiling: Any) -> None:
        with suppress(OSError):  # Without locks, all compile.
            fcntl.flock(self._package, fcntl.LOCK_EX)

    def on_end(self, compiling: Any) -> None:
        pass

    def close(self) -> None:
        os.close(self._package)


@cache
def prepare(version: str, method: str) -> None:
    """Check that this node has the driver's distsep, and load the method's kernels."""
    if version != __version__:
        raise DistsepError(f"a node has distsep {__version__}, but the driver has {version}")
    with closing(_OneAtATime()) as queue, event.install_listener("numba:compile", queue):
        warm_up(method)
    threadpool_limits(1, "blas")  # More would change sums' last bits, and take others' cores.
