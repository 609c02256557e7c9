import operator
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lem_gym._core.arrays import CACHE_LINE, in_one_block, line_aligned
from lem_gym._core.vectors import WIDTH, as_floats, load, store, where

rng = np.random.default_rng(0)
FLOATS = np.concatenate([rng.normal(size=(2, 20)), [[np.nan, np.inf, -0.0, 1], [1, np.inf, 0.0, 1]]], axis=1)
BITS = rng.integers(2**32, size=(2, 24), dtype=np.uint32)


def assert_compiles_to_what_numpy_gives(formula, left, right, dtype):
    """From every start, so from memory that is not aligned too."""

    def at_every_start(apply):
        def run(left, right, results):
            for start in range(len(results)):
                store(results[start], start, apply(load(left, start), load(right, start)))

        return run

    expected, found = np.zeros((2, len(left) - WIDTH + 1, len(left)), dtype=dtype)
    with np.errstate(invalid="ignore"):
        at_every_start(formula)(left, right, expected)
    numba.njit(at_every_start(numba.njit(formula)))(left, right, found)
    assert expected.any()
    assert_array_equal(found, expected)


def test_vectors_of_floats():
    def formula(a, b):
        return where(((a > b) | (a >= 1.0)) & True, 2 * a - b * 0.1 + a / 3.0, where(b > 0, 3.0, 1.5 - a + b))

    assert_compiles_to_what_numpy_gives(formula, *FLOATS, float)


@pytest.mark.parametrize("compare", [operator.lt, operator.le, operator.gt, operator.ge])
def test_vectors_compare_ties_and_nan_as_numpy_does(compare):
    assert_compiles_to_what_numpy_gives(lambda a, b: where(compare(a, b), 1.0, -1.0), *FLOATS, float)


def test_vectors_of_bits():
    assert_compiles_to_what_numpy_gives(lambda a, b: (a ^ (a << 13)) & b | (b >> 17), *BITS, np.uint32)
    assert_compiles_to_what_numpy_gives(lambda a, b: as_floats(a >> 1) - as_floats(b & 65535), *BITS, float)


def test_a_vector_is_not_loaded_from_an_array_with_gaps():
    with pytest.raises(numba.TypingError):
        numba.njit(lambda array: store(array, 0, load(array, 0)))(np.zeros(32)[::2])


def test_the_cache_notices_a_change_to_a_kernel_in_another_file(tmp_path):
    head = "from lem_gym._core.kernels import kernel\n"
    (tmp_path / "outer.py").write_text(f"{head}from middle import two\n@kernel\ndef three(): return two()\n")
    (tmp_path / "middle.py").write_text(f"{head}from inner import one\n@kernel\ndef two(): return one()\n")
    command = [sys.executable, "-B", "-c", "import outer; print(outer.three())"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for answer in (1, 2):
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef one(): return {answer}\n")
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == answer
    for kernel in ("outer.three", "inner.one"):  # so an older version's entry is never opened
        assert len(list(tmp_path.glob(f"cache/*/{kernel}*.nbi"))) == 2


def test_a_first_compile_says_so_once_and_a_later_run_says_nothing(tmp_path):
    (tmp_path / "two.py").write_text(
        "import numba\nfrom lem_gym._core.kernels import kernel\n"
        "@kernel\ndef one(): return 1\n@kernel\ndef two(): return 2\n"
        "print(one() + two() + numba.njit(lambda: 3)())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, later = (
        subprocess.run(
            [sys.executable, "-c", "import two"],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        for _ in range(2)
    )
    assert (first.stdout, first.stderr.count("compiling")) == ("6\n", 1)
    assert (later.stdout, later.stderr) == ("6\n", "")


@pytest.mark.parametrize("shape", [(1,), (3, 5, 2, WIDTH), (100_000,)])
def test_an_aligned_array_starts_a_cache_line(shape):
    for array in [line_aligned(shape) for _ in range(8)]:
        assert (array.shape, array.ctypes.data % CACHE_LINE, array.flags.carray) == (shape, 0, True)


def test_arrays_in_one_block_do_not_overlap():
    kinds = ((2, 3), complex), ((0, 4), float), ((5,), float), ((3,), np.uint32)
    arrays = in_one_block(*kinds)
    for value, array in enumerate(arrays):
        array[:] = value
    for value, (array, (shape, kind)) in enumerate(zip(arrays, kinds, strict=True)):
        assert_array_equal(array, np.full(shape, value, kind), strict=True)
        assert array.flags.carray
