"""Names for the array types that the package passes around."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
