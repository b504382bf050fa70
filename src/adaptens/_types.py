"""Array aliases."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]
"""An index set: shape (n, width), C-contiguous, rows distinct and in lexicographic order."""
