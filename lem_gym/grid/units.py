"""The per-unit system, and the complex array type."""

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]

BASE_KVA = 1000.0
"""One per unit of power. With 1 MVA, one per unit of impedance is `vn_kv**2` ohm."""
SQRT3 = 3.0**0.5
