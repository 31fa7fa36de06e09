"""Array types shared by the numerical modules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose track of the element type through arithmetic, so only the name says that these are floats.
FloatArray = NDArray[Any]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
Rows = slice | IntArray | BoolArray
