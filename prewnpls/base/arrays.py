"""What code on arrays shares: names for their types and for stored trees, and a safe division."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Nested dicts and lists of arrays and JSON values, whose content the code at hand does not know.
# Code that knows the keys uses a TypedDict.
Tree = dict[str, Any]


def ratio_or_zero(numerator: Floats | float, denominator: Floats) -> Floats:
    """numerator / denominator, and 0 wherever the denominator is not positive."""
    zeros = np.zeros(np.broadcast_shapes(np.shape(numerator), denominator.shape))
    return np.divide(numerator, denominator, out=zeros, where=denominator > 0)
