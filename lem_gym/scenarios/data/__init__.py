"""Bundled data. Each file has its credit and licence beside it, and a script in tools/ that rebuilds it."""

from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray


def bundled_arrays(file_name: str) -> dict[str, NDArray[Any]]:
    with resources.files(__name__).joinpath(file_name).open("rb") as file, np.load(file) as arrays:
        return dict(arrays)
