"""The functions of one pair from which words are made.

x = (1 - b^-a)/a, with b = 1 + √(r² + ε²)/l, or 1 + r²/l² for a potential that is even in r. ε is
zero but for a very short force. The polynomials p_{n+1} = (A x + B) p_n + C p_{n-1} are orthonormal
under the pair's density, and function n is p_n + D p_{n+1}, where D takes away any slope at r = 0.
A row of the recurrence is A, B, C and D. An envelope multiplies them by the exponential of a rest,
as in `trial.pair`: that turns one pair's function into the one that it has in a compact cluster.
"""

import numpy as np

from mcfqmc.arrays import Array


def mapped(r: Array, row: Array) -> Array:
    length, power, even, rounding = row
    return np.asarray((1 - (1 + (np.hypot(r, rounding) / length) ** (1 + even)) ** -power) / power)


def recurrence(x: Array, weights: Array, width: int, flat: bool) -> Array:
    """(width, 4) by Stieltjes's procedure. `flat` asks for no slope at x = 0."""
    rows, weights = np.zeros((width, 4)), weights / weights.sum()
    before, now, norm = np.zeros(len(x)), np.ones(len(x)), 0.0
    at_zero, slopes = [0.0, 1.0], [0.0, 0.0]
    for row in rows:
        centre = weights @ (x * now * now)
        new = (x - centre) * now - norm * before
        earlier, norm = norm, float(np.sqrt(weights @ (new * new)))
        row[:3] = np.array([1, -centre, -earlier]) / norm
        before, now = now, new / norm
        slopes.append(row[0] * at_zero[-1] + row[1] * slopes[-1] + row[2] * slopes[-2])
        at_zero.append(row[1] * at_zero[-1] + row[2] * at_zero[-2])
        row[3] = -slopes[-2] / slopes[-1] * flat
    return rows
