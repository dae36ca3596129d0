"""Compiling functions with Numba, and keeping the machine code on disk."""

import hashlib
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import is_jitted, register_jitable
from numpy.typing import ArrayLike

from pbvs_ros.geometry.se3 import Array

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """A compiled function that Python may call. It is cached on disk, and releases the GIL.

    Division by zero gives infinity or NaN, as in NumPy. `options` are those of `numba.njit`.
    """
    defaults = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**(defaults | options))(function)
    if is_jitted(compiled):  # NUMBA_DISABLE_JIT=1 leaves it plain, for a debugger
        compiled._cache = _Cache(function)
    return compiled


def short_kernel(function: Callable[..., Any]) -> Any:
    """A kernel of a few microseconds. It keeps the GIL, which could take longer to get back.

    A call costs about 0.4 µs, and each array that it returns 0.7 µs more. So those that run in
    every frame fill arrays that they are given.
    """
    return kernel(function, nogil=False)


def helper(function: F) -> F:
    """A function that is compiled into the kernels that call it, and stays plain Python otherwise.

    It needs no wrapper for Python, so it compiles sooner than a kernel.
    """
    return cast(F, register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


def floats(values: ArrayLike) -> Array:
    """The numbers as the one type of array that kernels take, copied only if they must be.

    Numba would compile a kernel anew for integers, for a slice or for a read-only array.
    """
    array = np.ascontiguousarray(values, float)
    return array if array.flags.carray else array.copy()


def integers(values: ArrayLike) -> Array:
    """As `floats`, for indices."""
    array = np.ascontiguousarray(values, np.int64)
    return array if array.flags.carray else array.copy()


def read_only(image: Array) -> Array:
    """The image as the one type that kernels take, so that each compiles once."""
    pixels = np.ascontiguousarray(image).view()
    pixels.setflags(write=False)
    return pixels


def fingerprint(function: Callable[..., Any]) -> str:
    """A hash of a function's code, and of the functions and constants that it uses, at any depth.

    It follows the names in the bytecode within the function's own package. Comments, docstrings
    and the rest of each file do not count.
    """
    package, digest = function.__module__.partition(".")[0], hashlib.sha256()
    pending: list[Any] = [function]
    seen = set()
    while pending:
        value = pending.pop()
        value = value.py_func if is_jitted(value) else value
        if isinstance(value, FunctionType) and value.__module__.partition(".")[0] == package:
            digest.update(value.__qualname__.encode())
            if value not in seen:
                seen.add(value)
                pending += [value.__defaults__, *_contents(value.__code__, value, package)]
        elif isinstance(value, tuple):
            pending += [len(value), *value]
        elif isinstance(value, np.ndarray):
            pending += [value.shape, value.dtype.str, value.tobytes()]
        elif isinstance(value, (int, float, complex, str, bytes, frozenset, np.generic)):
            digest.update(repr(value).encode())
        else:  # a class, or something of a library's
            digest.update(
                repr([getattr(value, key, "") for key in ("__name__", "_fields")]).encode()
            )
    return digest.hexdigest()


def _contents(code: CodeType, function: FunctionType, package: str) -> Iterator[Any]:
    """The bytecode, its literals, and the values of the global names that it reads."""
    yield code.co_code, code.co_names
    for literal in code.co_consts:
        if isinstance(literal, CodeType):
            yield from _contents(literal, function, package)
        elif literal is not function.__doc__:
            yield literal
    for name in code.co_names:
        yield (value := function.__globals__.get(name))
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] == package:
            yield from (vars(value).get(attribute) for attribute in code.co_names)


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, with the kernel's `fingerprint` in its key.

    By itself Numba notices a change only to a kernel's own file, and would go on running an old
    copy of what the kernel calls from other files. It has no public hook for this.
    """

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return super()._index_key(signature, codegen), fingerprint(self._py_func)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load machine code without first setting up the compiler, which takes 0.4 s."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)
