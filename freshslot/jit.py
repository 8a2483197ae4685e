"""Compiles hot loops with numba, and leaves them as plain Python where numba is absent."""

import hashlib
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

try:
    import numba
    from numba.extending import overload, register_jitable
except ImportError:
    COMPILED = False
else:
    COMPILED = not numba.config.DISABLE_JIT

from freshslot.files.folders import user_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_INNER = {"_nrt": False, "no_cfunc_wrapper": True}
_PACKAGE = "freshslot."
_fingerprints: dict[str, str] = {}


def tight_kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk. It may create no arrays.

    That spares counting references to its arguments, which costs more than a small kernel's work.
    """
    return _compile(function, _nrt=False)


def shared_kernel(function: Function) -> Function:
    """A tight kernel that other kernels merge in too, reusing its cached code."""
    return _compile(function, _nrt=False, forceinline=True)


def inner_kernel(function: Function) -> Function:
    """A tight kernel for other kernels to call. Called from Python, it runs uncompiled.

    Leaving out the entry from Python more than halves the time to compile.
    """
    return _register(function)


def inline_kernel(function: Function) -> Function:
    """An inner kernel that is merged into its callers: for the innermost few lines."""
    return _register(function, forceinline=True)


def separate_kernel(function: Function) -> Function:
    """An inner kernel that is never merged: for a large one that does not run in every slot.

    Any other inherits merging from its caller, and one huge function is slow to compile and to run.
    """
    return _register(function, forceinline=False)


def specialized(function: Function, *example: object) -> Function:
    """A kernel compiled for the types of `example`. Call it with no others: it does not check.

    Working out the types of nested named tuples costs ten times what the call does.
    """
    if not COMPILED:
        return function
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def _register(function: Function, **options: bool) -> Function:
    if COMPILED:
        _fingerprint(function)
        register_jitable(error_model="numpy", **_INNER, **options)(function)
    return function


def _compile(function: Function, **options: bool) -> Function:
    if not COMPILED:
        return function
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, error_model="numpy", **options)(
        function
    )
    root = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(Path(root or user_cache()) / _fingerprint(function))
        compiled.enable_caching()
    except RuntimeError:
        pass  # Nowhere to write: compile at each start.
    finally:
        numba.config.CACHE_DIR = root
    return cast(Function, compiled)


def _fingerprint(function: Callable[..., Any]) -> str:
    """Hash the function's module, and all that it imports from the rest of the package.

    numba builds callees and constants into a kernel's machine code, but checks only the kernel's
    own file. It would keep stale code after a change to any other.
    """
    module = function.__module__
    if module not in _fingerprints:
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        digest.update(sys.version.encode())
        digest.update(_describe_namespace(function.__globals__).encode())
        _fingerprints[module] = digest.hexdigest()[:16]
    return _fingerprints[module]


def _describe_namespace(namespace: Mapping[str, object]) -> str:
    names = sorted(name for name in namespace if not name.startswith("__"))
    return repr([(name, _describe(namespace[name])) for name in names])


def _describe(value: object) -> str:
    """What a kernel that used `value` would build in. It is the same in every process."""
    if isinstance(value, int | float | str | bytes | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    if isinstance(value, tuple):
        return repr([_describe(each) for each in value])
    if isinstance(value, ModuleType):
        return _describe_namespace(vars(value)) if value.__name__.startswith(_PACKAGE) else ""
    origin = _fingerprints.get(str(getattr(value, "__module__", "")), "")
    return origin + repr(getattr(value, "_fields", ""))


def by_state_type(kernels: dict[type, Callable[..., None]]) -> Callable[..., None]:
    """One function that runs the kernel for the type of its first argument, a named tuple.

    Other kernels can call it and still be cached, which they cannot if handed a function.
    """

    def dispatch(state: Any, *arguments: Any) -> None:
        kernels[type(state)](state, *arguments)

    if COMPILED:

        def choose(state: Any, *arguments: Any) -> Callable[..., None]:
            # With no wrapper, as each layer of calls has all the code below it optimised again.
            return kernels[state.instance_class]

        overload(dispatch, strict=False, jit_options={**_INNER, "forceinline": True})(choose)
    return dispatch
