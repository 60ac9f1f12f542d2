"""Names for the array types that pass between the layers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Booleans: TypeAlias = NDArray[np.bool_]
#: Of any data type, such as values as a file stores them.
Array: TypeAlias = NDArray[Any]

# These libraries publish no types that mypy can use, so the names only tell the reader what is meant.
DaskArray: TypeAlias = Any
Delayed: TypeAlias = Any
SparseMatrix: TypeAlias = Any
#: One shapely geometry, and a numpy array of them.
Geometry: TypeAlias = Any
Geometries: TypeAlias = Any
