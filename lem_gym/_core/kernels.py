"""How this package compiles a function."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk. Kernels release the GIL and divide as numpy does.

    One that Python calls may return numbers or one new array, and fills in any other results. After a Ctrl-C,
    numba raises `SystemError` or crashes while it hands over a tuple that holds an array.
    """
    return _compiled(function, nogil=True, error_model="numpy")


def inlined(function: Function) -> Function:
    """A kernel that becomes part of each kernel that calls it, for loops in which a call would cost too much.

    It counts no references to its arrays, which is most of that cost, so it can neither make nor return one.
    """
    return _compiled(function, nogil=True, error_model="numpy", forceinline=True, _nrt=False)


def _compiled(function: Function, **options: Any) -> Function:
    # numba's cache notices a change to a kernel's own file only. It files the kernel under this name.
    function.__qualname__ += _digest_of_included(function.__module__)
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder: a read-only install with a read-only home
        return cast(Function, numba.njit(**options)(function))


@cache
def _digest_of_included(name: str) -> str:
    """Of the files from which a module imports kernels or vector functions by name. Empty if none."""
    origins = {
        value.__module__
        for value in vars(sys.modules[name]).values()
        if is_jitted(value) or getattr(value, "__module__", None) == "lem_gym._core.vectors"
    } - {name}
    digest = hashlib.sha256()
    for origin in sorted(origins):
        module: Any = sys.modules[origin]
        digest.update(module.__loader__.get_data(module.__file__) + _digest_of_included(origin).encode())
    return f"_{digest.hexdigest()[:8]}" if origins else ""
