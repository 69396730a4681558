"""Array types, and the options with which kernels are compiled."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
Keys = NDArray[np.uint64]

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile a function that may allocate. It is cached on disk and releases the GIL."""
    return _cached(function)


def kernel(function: F) -> F:
    """Compile a hot loop that allocates nothing.

    Without Numba's runtime there is no reference counting, which otherwise costs an atomic
    operation for each array of each record that is passed to a helper.
    """
    return _cached(function, _nrt=False)


def inlined(function: F) -> F:
    """Compile a helper of kernels into its callers. It allocates nothing.

    Python cannot call it, since the code for that would take most of the time to compile.
    """
    from distsep.core.kernel_cache import jit

    return jit(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def deferred(compiler: Callable[[Any], Any]) -> Callable[[F], F]:
    """`compiled` or `kernel`, for a function that only Python calls. Numba is imported then."""

    def decorate(function: Any) -> Any:
        made = cache(lambda: compiler(function))

        @wraps(function)
        def call(*args: Any) -> Any:
            return made()(*args)

        call.compile = lambda arguments: made().compile(arguments)  # type: ignore[attr-defined]
        return call

    return decorate


def _cached(function: F, **options: Any) -> F:
    from distsep.core.kernel_cache import jit, tracked

    return tracked(jit(function, nogil=True, **options), function)


def offsets(lengths: NDArray[np.integer]) -> Ints:
    """Where each of these consecutive runs starts, and where the last one ends."""
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start


@deferred(compiled)
def gather_runs(source: NDArray[Any], begin: Ints, start: Ints) -> NDArray[Any]:
    """Copy the run of `source` at `begin[k]` to `start[k]:start[k + 1]` of a new array."""
    out = np.empty(start[-1], source.dtype)
    for k in range(len(begin)):
        shift = begin[k] - start[k]
        for e in range(start[k], start[k + 1]):
            out[e] = source[e + shift]
    return out
