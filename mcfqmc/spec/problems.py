"""What is wrong with a spec, as data, and the pieces that its messages are made of."""

import difflib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mcfqmc.errors import InputError
from mcfqmc.spec import limits

KeyPath = tuple[str | int, ...]


class Problem(NamedTuple):
    """A fault at one key. `text` continues a sentence that starts with the key's name."""

    path: KeyPath
    text: str

    def __str__(self) -> str:
        return f"{dotted(self.path) or 'the spec'} {self.text}"


class Problems(ValueError):
    """Several faults inside one value, with paths that start at that value."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        super().__init__("several problems")
        self.problems = list(problems)


def refusal(messages: Sequence[str]) -> InputError:
    """One error with a line for each message, up to a screenful."""
    lines = list(messages[: limits.ERRORS_SHOWN])
    if len(messages) > len(lines):
        lines.append(f"… and {len(messages) - len(lines):,} more.")
    return InputError("\n".join(lines))


def dotted(path: KeyPath) -> str:
    """("potential", 1, "range") → "potential[1].range"."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{excerpt(part)}" for part in path)
    return "".join(parts).removeprefix(".")


def excerpt(text: str, length: int = 60) -> str:
    """The start of a user's text, made safe for one line of a terminal."""
    start = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:length])
    return start + "…" * (len(text) > length)


def shown(value: object) -> str:
    """A value as a message names it."""
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    return "empty" if value is None else f'"{excerpt(str(value))}"'


def listing(words: Iterable[str], last: str = "or") -> str:
    """["a", "b", "c"] → "a, b or c"."""
    *most, final = words
    return f"{', '.join(most)} {last} {final}" if most else final


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is probably a slip for."""
    matches = difflib.get_close_matches(word[:60].lower(), list(known), n=1, cutoff=0.65)
    return matches[0] if matches else None


def suggestion(word: str, known: Sequence[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    match = nearest(word, known)
    return f'Did you mean "{match}"?' if match else f"Use {listing(known)}."
