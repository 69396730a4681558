"""Digests of all that goes into a kernel, which name its file in the cache.

Numba's own cache looks at a kernel's file alone, so a kernel could outlive a change in a helper,
in an imported constant, or in the order of a record's fields.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, registry, types
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher

_CONSTANTS = (int, float, complex, str, bytes, slice, np.generic, np.dtype, types.Type)
_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}


def digest(*facts: Any) -> str:
    """A name for these facts, on this processor and with these versions of the compiler."""
    return hashlib.sha256(repr((_compiler(), facts)).encode()).hexdigest()[:24]


def kernel_digest(jitted: Any, arguments: tuple[Any, ...]) -> str:
    """The `digest` of a kernel or an oracle, for arguments of these Numba types."""
    facts: set[str] = set()
    seen: dict[int, Any] = {}
    waiting = [jitted, *arguments]
    while waiting:
        if id(value := waiting.pop()) not in seen:
            seen[id(value)] = value
            fact, further = _parts(value)
            facts.add(fact)
            waiting += further
    return digest(str(arguments), sorted(facts))


@cache
def _compiler() -> tuple[Any, ...]:
    processor = registry.cpu_target.target_context.codegen().magic_tuple()
    python = sys.implementation.name, sys.version_info[:3], getattr(sys, "abiflags", "")
    versions = numba.__version__, llvmlite.__version__, np.__version__.split(".")[:2]
    options = config.BOUNDSCHECK, int(config.OPT), config.USING_SVML
    return processor, python, versions, options


def _parts(value: Any) -> tuple[str, list[Any]]:
    """What one object adds to a kernel, and the objects that it refers to.

    A jitted function counts by its bytecode, so that edits around it compile nothing. Plain
    functions and methods count by their whole file, which holds what Numba makes of them.
    """
    if isinstance(value, tuple):
        return "", [type(value), *value]
    if isinstance(value, types.BaseTuple):
        return "", [getattr(value, "instance_class", None), *value.types]
    if isinstance(value, type) and _is_own(value.__module__):
        fields = getattr(value, "_fields", None)
        defaults = _frozen(tuple(getattr(value, "_field_defaults", {}).items()))
        bare = fields and all(name[0] == "_" or name in fields for name in vars(value))
        return repr((value.__qualname__, fields, defaults, bare or _source(value.__module__))), []
    if isinstance(value, FunctionType) and _is_own(module := value.__globals__["__name__"]):
        fact, further = _function(value)
        return fact + _source(module), further
    if isinstance(value, (Dispatcher, CFunc)):
        fact, further = _function(value.__wrapped__)
        return fact + repr(sorted(getattr(value, "targetoptions", {}).items())), further
    is_intrinsic = type(value).__module__ == "numba.core.extending"
    return "", [getattr(value, "__wrapped__", None)] if is_intrinsic else []


@cache
def _function(function: FunctionType) -> tuple[str, list[Any]]:
    """A digest of a function's bytecode and constants, and the objects that it names."""
    codes, scope = list(_nested(function.__code__)), function.__globals__
    names = sorted({name for code in codes for name in code.co_names})
    values = [scope[name] for name in names if name in scope]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += function.__defaults__ or ()
    opened = set()
    for value in values:  # The list grows by names such as `module.CONSTANT`.
        if isinstance(value, ModuleType) and _is_own(value.__name__) and value not in opened:
            opened.add(value)
            values += [vars(value)[name] for name in names if name in vars(value)]
    text = [(c.co_code, c.co_names, c.co_varnames, _frozen(c.co_consts)) for c in codes]
    fact = function.__module__, function.__qualname__, text, _frozen(tuple(values))
    return hashlib.sha256(repr(fact).encode()).hexdigest(), values


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _nested(inner)


def _frozen(value: Any) -> Any:
    """A value that Numba would build into the code, in a form that every process prints alike."""
    if isinstance(value, tuple):
        return [_frozen(each) for each in value]
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, frozenset):
        return sorted(repr(_frozen(each)) for each in value)
    if value is None or isinstance(value, _CONSTANTS):
        return repr(value)
    return getattr(value, "__module__", ""), getattr(value, "__name__", type(value).__name__)


def _is_own(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES


@cache
def _source(module: str) -> str:
    with suppress(KeyError, OSError, TypeError):  # Code from a prompt has only its bytecode.
        return hashlib.sha256(Path(vars(sys.modules[module])["__file__"]).read_bytes()).hexdigest()
    return ""
