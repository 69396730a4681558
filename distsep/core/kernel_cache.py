"""Takes the place of Numba's disk cache, with a file for each kernel and `kernel_digest`."""

import pickle
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import errors, sigutils, types
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from distsep.core import compiling, kernel_files
from distsep.core.kernel_key import kernel_digest


class Kernel(NamedTuple):
    """A module's kernel, for arguments of certain Numba types."""

    module: str
    name: str
    arguments: tuple[Any, ...]

    def load(self) -> None:
        """Have it ready for its first call."""
        getattr(import_module(self.module), self.name).compile(self.arguments)


#: The kernels that Python has called in this process, as against those that other kernels call.
called: list[Kernel] = []

_under_way: list[ExitStack] = []  # what each compilation holds, from the outermost to the latest


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit`, but a call from a kernel does not compile it anew for each constant."""
    dispatcher = numba.njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)
    if (template_for := getattr(dispatcher, "get_call_template", None)) is not None:

        def general_template(arguments: Any, keywords: Any) -> Any:
            try:
                return template_for(tuple(map(types.unliteral, arguments)), keywords)
            except errors.TypingError:  # It needs a constant, perhaps to index a tuple.
                return template_for(arguments, keywords)

        dispatcher.get_call_template = general_template
    return dispatcher


def tracked(jitted: Any, function: Callable[..., Any]) -> Any:
    """Keep the compiled forms of a jitted function or a C callback on disk."""
    if not hasattr(jitted, "_cache"):  # NUMBA_DISABLE_JIT is set.
        return jitted
    jitted._cache, compile_it = _Cache(jitted, function), jitted.compile

    def compile_in_turn(*signature: Any) -> Any:
        with global_compiler_lock, ExitStack() as held:
            if signature and not _under_way:
                arguments = _arguments(signature[0])
                called.append(Kernel(function.__module__, function.__qualname__, arguments))
            _under_way.append(held)
            held.callback(_under_way.pop)
            return compile_it(*signature)

    jitted.compile = compile_in_turn
    return jitted


class _Cache:
    """One function's compiled forms, with the methods that Numba expects of a cache."""

    cache_path = None

    def __init__(self, jitted: Any, function: Callable[..., Any]) -> None:
        self._jitted, self._function = jitted, function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba compiles if this returns None. Other processes then wait, and load its work."""
        name = self._name(signature)
        if (found := _load(name, context)) is None:
            _under_way[-1].enter_context(compiling.timed())
            _under_way[-1].enter_context(kernel_files.turn(name))
            if (found := _load(name, context)) is None:
                context.refresh()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        name = self._name(signature)
        if result.lifted or result.library.has_dynamic_globals:
            warnings.warn(f"{name} holds an address, so it cannot be cached", stacklevel=2)
        else:
            kernel_files.write(name, _packed(result))

    def flush(self) -> None:
        """Nothing can be stale."""

    def _name(self, signature: Any) -> str:
        function = f"{self._function.__module__}.{self._function.__name__}".replace("<lambda>", "")
        return f"{function}-{kernel_digest(self._jitted, _arguments(signature))}"


def _arguments(signature: Any) -> tuple[Any, ...]:
    return tuple(sigutils.normalize_signature(signature)[0])


def _packed(result: Any) -> bytes:
    """A kernel's file. Beside the machine code it has bitcode, for other kernels to link.

    Numba would parse that at each load, only to learn its names. So it gets a stub with the names.
    """
    (name, kind, (code, bitcode)), *parts, environments = result._reduce()
    module = llvm.parse_bitcode(bitcode)
    stub, values = ir.Module(), [*module.functions, *module.global_variables]
    for symbol in sorted(each.name for each in values if each.name and not each.is_declaration):
        ir.GlobalVariable(stub, ir.IntType(8), symbol).initializer = ir.IntType(8)(0)
    lazy = hasattr(result.library, "_get_module_for_linking")
    library = name, kind, (code, llvm.parse_assembly(str(stub)).as_bitcode() if lazy else bitcode)
    # Unpickling a callee's environment imports its module, and an empty one is never read.
    return dumps((bitcode, (library, *parts, [each for each in environments if each.consts])))


def _load(name: str, context: Any) -> Any:
    """Loading needs only Numba's runtime. Its registries, which take long to import, are left."""
    for content in kernel_files.read(name):
        with suppress(Exception):  # A damaged pickle can raise anything.
            bitcode, parts = pickle.loads(content)
            rtsys.initialize(context)
            if b"_numba_hashsecret" in content:  # The one symbol that a registry defines.
                context.refresh()
            result = CompileResult._rebuild(context, *parts)
            result.library._get_module_for_linking = cache(partial(llvm.parse_bitcode, bitcode))
            return result
    return None
