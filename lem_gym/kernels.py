"""The one way in which this package compiles a function.

numba's cache does not notice a change to a kernel that is called from another file, so kernels that call
each other share a file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk. Kernels release the GIL and divide as numpy does."""
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no writable cache folder: a read-only install with a read-only home
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
    return cast(Function, compiled)
