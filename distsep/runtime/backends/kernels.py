"""Gets a process's kernels ready, and tells how long it has compiled."""

import logging
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib import import_module

from threadpoolctl import threadpool_limits

from distsep.core.compiling import compile_seconds, elsewhere
from distsep.methods import warm_up
from distsep.methods.rehearsal import listed

__all__ = ["announced", "compile_seconds", "load_blas", "prepare"]


@cache
def prepare(method: str) -> None:
    """Get a worker process ready for a method."""
    notices = logging.getLogger("distsep.kernels")
    notices.disabled = True  # The driver gives this notice, once for all workers.
    try:
        warm_up(method)
    finally:
        notices.disabled = False
    load_blas()
    threadpool_limits(1, "blas")  # More would change sums' last bits, and take others' cores.


def load_blas() -> None:
    """Load SciPy's own BLAS, which the min-norm kernel calls, in time to limit its threads."""
    import_module("scipy.linalg")


def announced(method: str) -> AbstractContextManager[None]:
    """For the driver's wait while workers `prepare`: tells the user if this node has to compile."""
    return nullcontext() if listed(method) is not None else elsewhere()
