"""Short names for the array types in annotations."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Radial = Callable[[Array], Array]
"""A function of distance, applied element by element."""
