"""Random numbers for a batch, as pure functions of a key per market.

A draw depends on its key and its place alone. So a market's draws don't change with the batch's size, with
what the agents do, or with what else was drawn. The generator is Steele, Lea and Flood's SplitMix64.
"""

import hashlib
import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.kernels import inlined, kernel

Keys = NDArray[np.uint64]


class Draws:
    """One random stream per market. Asking twice gives the same numbers: use `stream` or `at` for more."""

    def __init__(self, keys: Keys) -> None:
        self.keys = keys

    @classmethod
    def from_seed(cls, seed: int, markets: Ints) -> "Draws":
        root = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        return cls(np.repeat(root, len(markets))).at(markets)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, markets: Ints | Bools) -> "Draws":
        return Draws(self.keys[markets])

    def stream(self, name: str) -> "Draws":
        """The independent streams of this name."""
        return self.at(_label(name))

    def at(self, count: int | Ints) -> "Draws":
        """The independent streams for a step, period or episode: one number, or one per market."""
        counts = count if isinstance(count, np.ndarray) else np.full(len(self.keys), count, dtype=np.int64)
        return Draws(_branch(self.keys, counts))

    def uniform(self, *shape: int, low: float | Floats = 0.0, high: float | Floats = 1.0) -> Floats:
        """`[market, *shape]`, uniform from `low` up to `high`."""
        return low + (high - low) * self._unit(shape)

    def integers(self, *shape: int, below: int | Ints) -> Ints:
        """`[market, *shape]`, uniform on 0 to `below` - 1."""
        if isinstance(below, int):
            return _integers(self.keys, math.prod(shape), below).reshape(len(self.keys), *shape)
        return (self._unit(shape) * below).astype(np.int64)

    def normal(self, *shape: int) -> Floats:
        """`[market, *shape]`, standard normal."""
        return _normal(self.keys, math.prod(shape)).reshape(len(self.keys), *shape)

    def generator(self, market: int) -> np.random.Generator:
        """A numpy generator for one market, for draws that don't fit a fixed shape."""
        return np.random.default_rng(int(self.keys[market]))

    def _unit(self, shape: tuple[int, ...]) -> Floats:
        return _uniform(self.keys, math.prod(shape)).reshape(len(self.keys), *shape)


@cache
def _label(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:7], "little")


@kernel
def _bits(key: np.uint64, place: int) -> np.uint64:
    bits = key + np.uint64(place + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _unit(key: np.uint64, place: int) -> float:
    return float(np.int64(_bits(key, place) >> np.uint64(11))) * 2.0**-53


@kernel
def branch_key(key: np.uint64, count: int) -> np.uint64:
    """One key of `Draws.at`. Place -1 gives no number to a caller, so no branch meets a draw."""
    return _bits(_bits(key, -1), count)


@kernel
def _branch(keys: Keys, counts: Ints) -> Keys:
    branches = np.empty_like(keys)
    for market in range(len(keys)):
        branches[market] = branch_key(keys[market], counts[market])
    return branches


@kernel
def _uniform(keys: Keys, count: int) -> Floats:
    values = np.empty((len(keys), count))
    for market in range(len(keys)):
        for place in range(count):
            values[market, place] = _unit(keys[market], place)
    return values


@inlined
def fill_integers(key: np.uint64, below: int, values: Ints) -> None:
    """One row of `Draws.integers`."""
    for place in range(len(values)):
        values[place] = int(_unit(key, place) * below)


@kernel
def _integers(keys: Keys, count: int, below: int) -> Ints:
    values = np.empty((len(keys), count), dtype=np.int64)
    for market in range(len(keys)):
        fill_integers(keys[market], below, values[market])
    return values


@kernel
def _normal(keys: Keys, count: int) -> Floats:
    """Marsaglia's polar method."""
    values = np.empty((len(keys), count))
    for market in range(len(keys)):
        place = made = 0
        while made < count:
            x = 2.0 * _unit(keys[market], place) - 1.0
            y = 2.0 * _unit(keys[market], place + 1) - 1.0
            place += 2
            square = x * x + y * y
            if 0.0 < square < 1.0:
                scale = math.sqrt(-2.0 * math.log(square) / square)
                values[market, made] = x * scale
                if made + 1 < count:
                    values[market, made + 1] = y * scale
                made += 2
    return values
