"""How this package compiles a function."""

import gc
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.extending import is_jitted

from lem_gym._core import notices

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "lem-gym: compiling the market's code, which can take a minute. Later runs start at once."
COMPILING_UNCACHED = (
    "lem-gym: compiling the market's code, which can take a minute. To keep the result for later runs, set "
    "NUMBA_CACHE_DIR to a folder that you can write to."
)

_notice_for: dict[Callable[..., Any], str] = {}
"""By kernel, what to say when it is compiled. Other people's numba functions are not in here."""


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk. Kernels release the GIL and divide as numpy does.

    One that Python calls may return numbers or one new array, and fills in any other results. After a Ctrl-C,
    numba raises `SystemError` or crashes while it hands over a tuple that holds an array.
    """
    return _compiled(function, nogil=True, error_model="numpy")


def routine(function: Function) -> Function:
    """A kernel that works in the arrays that it is given, and can neither make nor return one.

    It counts no references to them, so it compiles faster, and calling it from a kernel costs less.
    """
    return _compiled(function, nogil=True, error_model="numpy", _nrt=False)


def inlined(function: Function) -> Function:
    """A kernel that becomes part of each kernel that calls it, for loops in which a call would cost too much.

    It counts no references to its arrays, which is most of that cost, so it can neither make nor return one.
    """
    return _compiled(function, nogil=True, error_model="numpy", forceinline=True, _nrt=False)


def spliced(function: Function) -> Function:
    """A few lines that are copied into each kernel that calls them. Only these can return a record."""
    return _compiled(function, error_model="numpy", inline="always")


class _TwoVersions(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it. Other kernels get a version that can't unpack Python's objects.

    The code for that takes about as long to compile as a kernel itself, and most never need it.
    """

    for_kernels: CPUDispatcher

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.for_kernels)


def _compiled(function: Function, **options: Any) -> Function:
    # numba files a kernel in its cache under this name. By itself it would miss a change to a kernel that
    # this one calls, and would fail on an older release's entry that names a module that has since moved.
    function.__qualname__ += f"_{_source_digest(function.__module__)}"
    compiled = _cached(function, **options)
    if is_jitted(compiled):  # unless NUMBA_DISABLE_JIT is set
        twin = FunctionType(
            function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
        )
        twin.__qualname__ = f"{function.__qualname__}_inner"
        compiled.for_kernels = _cached(twin, no_cpython_wrapper=True, **options)
        compiled.__class__ = _TwoVersions
    return cast(Function, compiled)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    try:
        compiled, notice = numba.njit(cache=True, no_cfunc_wrapper=True, **options)(function), COMPILING
    except RuntimeError:  # no writable cache folder: a read-only install with a read-only home
        compiled, notice = numba.njit(no_cfunc_wrapper=True, **options)(function), COMPILING_UNCACHED
    _notice_for[function] = notice
    return compiled


class _CompileListener(event.Listener):  # type: ignore[misc]
    """numba calls it around each compilation, and not for a kernel that it finds in its cache.

    It also pauses Python's garbage collector, which would search the compiler's objects again and again.
    """

    def __init__(self) -> None:
        self._was_collecting: list[bool] = []

    def on_start(self, compilation: Any) -> None:
        if notice := _notice_for.get(compilation.data["dispatcher"].py_func):
            notices.announce(notice)
            self._was_collecting.append(gc.isenabled())
            gc.disable()

    def on_end(self, compilation: Any) -> None:
        if notice := _notice_for.get(compilation.data["dispatcher"].py_func):
            notices.hold_back(notice)
            if self._was_collecting and self._was_collecting.pop():
                gc.enable()


event.register("numba:compile", _CompileListener())


@cache
def _source_digest(name: str) -> str:
    """Of a module's file, and of those from which it imports kernels or vector functions by name."""
    module: Any = sys.modules[name]
    origins = {
        value.__module__
        for value in vars(module).values()
        if is_jitted(value) or getattr(value, "__module__", None) == "lem_gym._core.vectors"
    } - {name}
    source = module.__loader__.get_data(module.__file__) if getattr(module, "__file__", None) else b""
    included = "".join(_source_digest(origin) for origin in sorted(origins))
    return hashlib.sha256(source + included.encode()).hexdigest()[:8]
