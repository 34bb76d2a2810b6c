"""Arithmetic in r, parsed against a short list of names and never executed as Python.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom ["^" signed]
    atom    = number | "r" | constant | function "(" sum {"," sum} ")" | "(" sum ")"

So -r^2 is -(r^2), and 2^3^2 is 2^9. A ValueError continues a sentence that starts with the key.
"""

import math
import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mcfqmc.arrays import Array, Radial
from mcfqmc.spec import limits
from mcfqmc.spec.finite import finite_reach
from mcfqmc.spec.problems import shown, suggestion
from mcfqmc.spec.scalars import UNSIGNED, numeral, tidy

Operation = tuple[Callable[..., Any], int]
"""A function and the number of its arguments."""
Step = Operation | float | None
"""One step of a postfix program: an operation, a number, or None for r."""


def _special(name: str, x: Array) -> Array:
    # SciPy is slow to import, and most specs do not need it.
    from scipy import special

    return getattr(special, name)(x)


CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS: dict[str, Operation] = {
    "exp": (np.exp, 1),
    "expm1": (np.expm1, 1),
    "log": (np.log, 1),
    "ln": (np.log, 1),
    "log10": (np.log10, 1),
    "sqrt": (np.sqrt, 1),
    "abs": (np.abs, 1),
    "sin": (np.sin, 1),
    "cos": (np.cos, 1),
    "tan": (np.tan, 1),
    "atan": (np.arctan, 1),
    "sinh": (np.sinh, 1),
    "cosh": (np.cosh, 1),
    "tanh": (np.tanh, 1),
    "sech": (lambda x: 1 / np.cosh(x), 1),
    "erf": (partial(_special, "erf"), 1),
    "erfc": (partial(_special, "erfc"), 1),
    "step": (lambda x: np.heaviside(x, 0.5), 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "pow": (np.power, 2),
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_BRACKETS = {"(": ")", "[": "]"}
_TYPESET = str.maketrans({"×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/", "π": " pi "})
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_TOKEN = re.compile(rf"{UNSIGNED}|[a-z_][a-z0-9_]*|\S")
_COMMA_HINT = "Write decimals with a point."


@lru_cache(maxsize=limits.TERMS)
def parse_formula(expression: str) -> Radial:
    """The function of r that an expression states, once it is known to be finite."""
    if len(expression) > limits.FORMULA_LENGTH:
        raise ValueError(f"is longer than the limit of {limits.FORMULA_LENGTH:,} characters.")
    evaluate = partial(_run, _Parser(expression).program())
    reach = finite_reach(evaluate)

    def function(r: Array) -> Array:
        values = evaluate(r)
        return np.where((r > reach) & ~np.isfinite(values), 0.0, values)

    return function


def _run(program: list[Step], r: Array) -> Array:
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in program:
            if isinstance(step, tuple):
                function, count = step
                stack[-count:] = [function(*stack[-count:])]
            else:
                stack.append(r if step is None else step)
    return np.broadcast_to(stack[0], np.shape(r))


class _Parser:
    def __init__(self, expression: str) -> None:
        text = tidy(expression).translate(_TYPESET).replace("**", "^")
        text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda match: f"^{match[0].translate(_RAISED)} ", text)
        # Reversed, so that the next token is the last. An empty one marks the end.
        self.tokens = ["", *reversed(_TOKEN.findall(text))]
        self.steps: list[Step] = []

    def program(self) -> list[Step]:
        self._sum(0)
        self._close("")
        return self.steps

    def _take(self, *tokens: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in tokens else None

    def _sum(self, depth: int) -> None:
        self._product(depth)
        while symbol := self._take("+", "-"):
            self._product(depth)
            self.steps.append((_OPERATORS[symbol], 2))

    def _product(self, depth: int) -> None:
        self._signed(depth)
        while symbol := self._take("*", "/"):
            self._signed(depth)
            self.steps.append((_OPERATORS[symbol], 2))

    def _signed(self, depth: int) -> None:
        if depth > limits.FORMULA_DEPTH:
            raise ValueError(f"is nested deeper than the limit of {limits.FORMULA_DEPTH}.")
        if sign := self._take("+", "-"):
            self._signed(depth + 1)
            if sign == "-":
                self.steps.append((np.negative, 1))
            return
        self._atom(depth + 1)
        if self._take("^"):
            self._signed(depth + 1)
            self.steps.append((_OPERATORS["^"], 2))

    def _atom(self, depth: int) -> None:
        token = self.tokens.pop()
        if number := numeral(token):
            self.steps.append(float(number))
        elif token == "r":
            self.steps.append(None)
        elif token in CONSTANTS:
            self.steps.append(CONSTANTS[token])
        elif token in FUNCTIONS:
            self._call(token, depth)
        elif token in _BRACKETS:
            self._sum(depth)
            self._close(_BRACKETS[token])
        elif token.isidentifier():
            hint = "The distance is r, and parameters must be written as numbers."
            if self._take(*_BRACKETS):
                hint = suggestion(token, list(FUNCTIONS))
            raise ValueError(f"has the unknown name {shown(token)}. {hint}")
        elif token:
            raise ValueError(f"has {shown(token)} where a number, r or a bracket should be.")
        else:
            raise ValueError("ends where a number, r or a bracket should follow.")

    def _call(self, name: str, depth: int) -> None:
        bracket = self._take(*_BRACKETS)
        if not bracket:
            raise ValueError(f"needs brackets after {name}, as in {name}(r).")
        count = 1
        self._sum(depth)
        while self._take(","):
            self._sum(depth)
            count += 1
        self._close(_BRACKETS[bracket])
        wanted = FUNCTIONS[name][1]
        if count != wanted:
            hint = f" A comma separates arguments. {_COMMA_HINT}" if count > wanted else ""
            raise ValueError(f"gives {name} {count} argument(s), but it takes {wanted}.{hint}")
        self.steps.append(FUNCTIONS[name])

    def _close(self, wanted: str) -> None:
        token = self.tokens.pop()
        if token == wanted:
            return
        if not token:
            raise ValueError(f'lacks a closing "{wanted}".')
        if token == ",":
            raise ValueError(f"has a comma outside a function's arguments. {_COMMA_HINT}")
        if token[-1].isalnum() or token in _BRACKETS:
            raise ValueError(f'lacks an operator before {shown(token)}. Write products with "*".')
        raise ValueError(f"has an unexpected {shown(token)}.")
