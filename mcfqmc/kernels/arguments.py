"""A kernel's arguments as one row of 64-bit words, which its machine code takes apart again."""

import struct
from typing import Any

import numpy as np

Kind = Any
"""What the code depends on: `bool`, `int` or `float`; (np.ndarray, dtype, dimensions, whether it is
C-contiguous); or a tuple's class, followed by the kinds of its items."""

_FLOAT, _WORD = struct.Struct("d"), struct.Struct("q")
_WHOLE, _TRUTH = (int, np.integer, np.bool_), (bool, np.bool_)


def _append(values: tuple[Any, ...], words: list[int]) -> Kind:
    kinds: list[Kind] = [type(values)]
    for value in values:
        if isinstance(value, np.ndarray):
            words.append(id(value))
            kinds.append((np.ndarray, value.dtype, value.ndim, value.flags.c_contiguous))
        elif isinstance(value, float):
            words += _WORD.unpack(_FLOAT.pack(value))
            kinds.append(float)
        elif isinstance(value, _WHOLE):
            words.append(int(value))
            kinds.append(bool if isinstance(value, _TRUTH) else int)
        elif isinstance(value, tuple):
            kinds.append(_append(value, words))
        else:
            raise TypeError(f"A kernel cannot take a {type(value).__name__}.")
    return tuple(kinds)


def flatten(arguments: tuple[Any, ...]) -> tuple[Kind, list[int]]:
    """A number is its own bits. An array is the address of NumPy's record of it, which the code
    reads faster than Python could, so the caller must keep `arguments` until it returns."""
    words: list[int] = []
    return _append(arguments, words), words
