"""Short names for the array types in annotations, and a union that is quick to import."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Radial = Callable[[Array], Array]
"""A function of distance, applied element by element."""


def union(one: Array, other: Array) -> Array:
    """As `np.union1d` for finite numbers, which loads all of `np.ma`."""
    both = np.sort(np.append(one, other))
    return np.append(both[:1], both[1:][both[1:] > both[:-1]])
