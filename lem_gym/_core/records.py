"""Tables with named fields, which numpy and kernels share.

A kernel that takes one table compiles much faster than one that takes an array for each field, and it can
say `variable.power` for `power[case, variable]`.
"""

from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = Any
"""A row of a table. In a kernel its fields are attributes, and setting one changes the table."""
Records: TypeAlias = np.ndarray[Any, Any]

_FIELD_TYPES = {int: np.int64, float: np.float64, complex: np.complex128}


def record_type(**fields: type) -> np.dtype[Any]:
    """The dtype of a table whose fields are each `int`, `float` or `complex`."""
    return np.dtype((np.record, [(name, _FIELD_TYPES[kind]) for name, kind in fields.items()]), align=True)
