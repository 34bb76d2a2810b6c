"""A kernel's arguments as one row of 64-bit words, which its machine code takes apart again."""

import struct
from typing import Any

import numpy as np

Kind = Any
"""What the code depends on: `bool`, `int` or `float`; (np.ndarray, dtype, dimensions, whether it is
C-contiguous); or a tuple's class, followed by the kinds of its items."""

_FLOAT, _WORD = struct.Struct("d"), struct.Struct("q")


def _append(value: Any, words: list[int]) -> Kind:
    if isinstance(value, np.ndarray):
        words.append(id(value))
        return np.ndarray, value.dtype, value.ndim, value.flags.c_contiguous
    if isinstance(value, tuple):
        return type(value), *[_append(item, words) for item in value]
    if isinstance(value, float):
        words += _WORD.unpack(_FLOAT.pack(value))
        return float
    if isinstance(value, int | np.integer | np.bool_):
        words.append(int(value))
        return bool if isinstance(value, bool | np.bool_) else int
    raise TypeError(f"A kernel cannot take a {type(value).__name__}.")


def flatten(arguments: tuple[Any, ...]) -> tuple[Kind, list[int]]:
    """A number is its own bits. An array is the address of NumPy's record of it, which the code
    reads faster than Python could, so the caller must keep `arguments` until it returns."""
    words: list[int] = []
    return _append(arguments, words), words
