"""Array types, and how to make them: from a user's array-like, or empty."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from lem_gym.errors import InputError

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

CACHE_LINE = 64
"""Bytes."""


def numbers(name: str, values: ArrayLike) -> Floats:
    """A float64 copy of `values`. Text, complex and ragged input are refused."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"got values of type {array.dtype}")
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None


def finite_vector(name: str, values: ArrayLike, length: int | None = None) -> Floats:
    """A one-dimensional, finite float64 copy of `values`."""
    array = numbers(name, values)
    if array.ndim != 1 or length not in (None, len(array)):
        wanted = "one dimension" if length is None else f"shape ({length},)"
        raise InputError(f"{name} must have {wanted}, not shape {array.shape}.")
    bad = np.flatnonzero(~np.isfinite(array))
    if len(bad):
        raise InputError(f"{name}[{bad[0]}] is {array[bad[0]]}; it must be finite.")
    return array


def by_feature(features: Mapping[str, ArrayLike], names: Sequence[str], shape: tuple[int, ...]) -> Floats32:
    """`[*shape, feature]`, in the order of `names`. Each of the `features` broadcasts to `shape`."""
    table = np.empty((*shape, len(names)), dtype=np.float32)
    for column, name in enumerate(names):
        table[..., column] = features[name]
    return table


def line_aligned(shape: tuple[int, ...]) -> Floats:
    """An empty array that starts a cache line. Vectors that straddle two lines are far slower to move."""
    size = math.prod(shape)
    block = np.empty(size + CACHE_LINE // 8)
    start = -block.ctypes.data % CACHE_LINE // 8
    return block[start : start + size].reshape(shape)


def in_one_block(*arrays: tuple[tuple[int, ...], DTypeLike]) -> list[NDArray[Any]]:
    """Empty arrays of these shapes and types, widest type first. Keeping one keeps the memory of all.

    Several arrays of a megabyte or so go back to the system when they are freed, and the next call waits for
    their pages one by one. One block of their size is kept by the C library, or else comes in huge pages.
    """
    sizes = [math.prod(shape) * np.dtype(kind).itemsize for shape, kind in arrays]
    block, parts, start = np.empty(sum(sizes), dtype=np.uint8), [], 0
    for (shape, kind), size in zip(arrays, sizes, strict=True):
        parts.append(np.ndarray(shape, kind, block, start))
        start += size
    return parts
