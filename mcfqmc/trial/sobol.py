"""Sobol points. SciPy has them too, but takes longer to import than a small run takes in all."""

import numpy as np

from mcfqmc.arrays import Array

BITS = 52
# Each dimension's primitive polynomial and first direction numbers, from Joe and Kuo,
# SIAM J. Sci. Comput. 30, 2635 (2008).
_TABLE = (
    (3, 1), (7, 1, 3), (11, 1, 3, 1), (13, 1, 1, 1), (19, 1, 1, 3, 3), (25, 1, 3, 5, 13),
    (37, 1, 1, 5, 5, 17), (41, 1, 1, 5, 5, 5), (47, 1, 1, 7, 11, 19), (55, 1, 1, 5, 1, 1),
    (59, 1, 1, 1, 3, 11), (61, 1, 3, 5, 5, 31), (67, 1, 3, 3, 9, 7, 49),
    (91, 1, 1, 1, 15, 21, 21), (97, 1, 3, 1, 13, 27, 49), (103, 1, 1, 1, 15, 7, 5),
    (109, 1, 3, 1, 15, 13, 25),
)  # fmt: skip


def _directions(polynomial: int, first: list[int], count: int) -> list[int]:
    numbers, degree = list(first), len(first)
    while len(numbers) < count:
        new = numbers[-degree]
        for back in range(1, degree + 1):
            new ^= (polynomial >> (degree - back) & 1) * (numbers[-back] << back)
        numbers.append(new)
    return numbers[:count]


def mantissas(dimensions: int, log_count: int, first: int = 0) -> Array:
    """(dimensions, 2**log_count) integers of `BITS` bits, in the order of the Gray code.

    With `first`, only one of each run of 2**first. The rest are these xor those of the first run.
    """
    rows = [_directions(each[0], list(each[1:]), log_count) for each in _TABLE[: dimensions - 1]]
    numbers = np.array([[1] * log_count, *rows], np.uint64)
    points = np.zeros((dimensions, 1), np.uint64)
    for bit in range(first, log_count):
        step = numbers[:, [bit]] << np.uint64(BITS - 1 - bit)
        points = np.hstack([points, points[:, ::-1] ^ step])
    return points
