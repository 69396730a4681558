"""Compiled kernels on disk, each in a file that is named after all that went into it.

Numba's own cache looks at a kernel's file alone, so a kernel could outlive a change in a helper.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.serialize import dumps
from numba.extending import is_jitted


def tracked(jitted: Any, function: Callable[..., Any]) -> Any:
    """Keep the compiled forms of a function, for which caching is on, in this cache."""
    if hasattr(getattr(jitted, "_cache", None), "_cache_file"):
        jitted._cache._cache_file = _Files(function)
    return jitted


class _Files:
    """Stands in for Numba's index of one function's compiled forms."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load(self, key: tuple[Any, ...]) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return pickle.loads(self._path(key).read_bytes())
        return None

    def save(self, key: tuple[Any, ...], compiled: Any) -> None:
        path = self._path(key)
        partial = path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(dumps(compiled))
            partial.replace(path)

    def flush(self) -> None:
        """Nothing can be stale."""

    def _path(self, key: tuple[Any, ...]) -> Path:
        module, name = self._function.__module__, self._function.__qualname__
        inputs = key[:2], _sources(module), numba.__version__, sys.version
        digest = hashlib.sha256(repr(inputs).encode()).hexdigest()[:24]
        return _folder() / f"{module}.{name}-{digest}.nbc"


def _folder() -> Path:
    caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("DISTSEP_CACHE_DIR") or Path(caches) / "distsep")


@cache
def _sources(module: str) -> list[tuple[str, bytes]]:
    """The digests of a module's file, and of those from which it takes compiled helpers."""
    digests, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in digests:
            names = vars(sys.modules[name])
            digests[name] = hashlib.sha256(Path(names["__file__"]).read_bytes()).digest()
            waiting += [x.__module__ for x in list(names.values()) if is_jitted(x)]
    return sorted(digests.items())
