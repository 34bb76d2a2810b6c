"""The base of the spec's models, and the kinds of value that their keys take."""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, ClassVar, Self, TypeVar, get_args

from mcfqmc.spec.frozen import REQUIRED, Frozen, Reader
from mcfqmc.spec.problems import KeyPath, Problem, Problems, listing, nearest, shown, suggestion
from mcfqmc.spec.scalars import (
    is_word,
    keyword,
    read_flag,
    read_half_integer,
    read_integer,
    read_label,
    read_number,
    read_positive,
)

T = TypeVar("T")

NOTHING: dict[str, Any] = {}
"""The default of a mapping. It is shared, and never changed."""

Number = Annotated[float, read_number]
Positive = Annotated[float, read_positive]
HalfInteger = Annotated[float, read_half_integer]
Label = Annotated[str, read_label]
Flag = Annotated[bool, read_flag]


class Model(Frozen):
    """A frozen mapping of a spec. A null stands for the default, and unknown keys are faults."""

    alternatives: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Pairs of keys of which users give exactly one. A resolved spec may hold both."""
    exclusive: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Pairs of keys of which users give at most one."""
    derived: ClassVar[tuple[str, ...]] = ()
    """Fields that the loader fills in and a stored spec holds, but that users cannot type."""

    @classmethod
    def read(cls, data: Any) -> Self:
        if isinstance(data, cls):
            return data
        keys, fields = cls.typed_keys(), cls.fields()
        if not isinstance(data, dict):
            names = listing(keys, "and")
            raise ValueError(f"must be a mapping, but is {shown(data)}. Its keys are {names}.")
        unknown = [key for key in data if key not in fields]
        problems = [Problem((key,), _not_a_key(key, keys)) for key in unknown]
        given = {key: data[key] for key in fields if data.get(key) is not None}
        # A misspelt key is one fault, not also a missing one.
        meant = {nearest(key, keys) for key in unknown}
        for pair in cls.alternatives:
            if not any(key in given or key in meant for key in pair):
                problems.append(Problem((), f"needs {listing(pair)}. Add one of them."))
        values = {key: given.get(key, field.default) for key, field in fields.items()}
        for key, field in fields.items():
            if values[key] is REQUIRED and key not in meant:
                problems.append(Problem((key,), MISSING))
            try:
                for read in field.readers if key in given else ():
                    values[key] = read(values[key])
            except ValueError as error:
                problems += problems_of(error, (key,))
        if problems:
            raise Problems(problems)
        return cls._of(values).completed()

    def completed(self) -> Self:
        """With what follows from its other fields. It may raise `Problems` too."""
        return self

    @classmethod
    def typed_keys(cls) -> list[str]:
        return [key for key in cls.fields() if key not in cls.derived]

    @classmethod
    def numeric_keys(cls) -> list[str]:
        """The keys that take numbers, alone or in lists."""
        return [k for k in cls.typed_keys() if _holds_floats(cls.fields()[k].annotation)]

    @classmethod
    def conflicts(cls, data: Any) -> Iterator[Problem]:
        """What a stored spec may hold, but a typed one may not."""
        if not isinstance(data, dict):
            return
        for key in cls.derived:
            if key in data:
                yield Problem((key,), _not_a_key(key, cls.typed_keys()))
        for first, second in cls.alternatives + cls.exclusive:
            if data.get(first) is not None and data.get(second) is not None:
                yield Problem((second,), f"cannot be given together with {first}. Keep one.")


def _holds_floats(annotation: Any) -> bool:
    return annotation is float or any(map(_holds_floats, get_args(annotation)))


MISSING = "is missing. Add it."


def problems_of(error: ValueError, path: KeyPath = ()) -> list[Problem]:
    """The faults that a validator raised for the value at `path`."""
    if isinstance(error, Problems):
        return [Problem((*path, *problem.path), problem.text) for problem in error.problems]
    return [Problem(path, str(error))]


def read_choice(value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be {listing(choices)}, but is {shown(value)}.")
    if keyword(value) not in choices:
        raise ValueError(f"cannot be {shown(value)}. {suggestion(value, choices)}")
    return keyword(value)


def read_list(value: object, read: Callable[[Any], T], limit: int) -> tuple[T, ...]:
    """A list of one to `limit` entries, with the faults of all of them."""
    if not isinstance(value, list | tuple):
        raise ValueError(f"must be a list, but is {shown(value)}.")
    if not value:
        raise ValueError("is an empty list. Give at least one entry.")
    if len(value) > limit:
        raise ValueError(f"has {len(value):,} entries, past the limit of {limit:,}.")
    items, problems = [], []
    for index, item in enumerate(value):
        try:
            items.append(read(item))
        except ValueError as error:
            problems += problems_of(error, (index,))
    if problems:
        raise Problems(problems)
    return tuple(items)


def read_named(value: object, read: Callable[[Any], T], limit: int, form: str) -> dict[str, T]:
    """A mapping whose keys are the user's own names. A null leaves its name out."""
    if not isinstance(value, dict):
        raise ValueError(f"must be a mapping such as {form}, but is {shown(value)}.")
    if len(value) > limit:
        raise ValueError(f"has {len(value)} entries, past the limit of {limit}.")
    items, problems = {}, []
    for name, item in value.items():
        try:
            if item is not None:
                items[read_label(name)] = read(item)
        except ValueError as error:
            problems += problems_of(error, (name,))
    if problems:
        raise Problems(problems)
    return items


def choice(literal: Any) -> Reader:
    """One of the words of a `Literal`, in any letter case."""
    return lambda value: read_choice(value, get_args(literal))


def whole(low: int, high: int, **words: str | None) -> Reader:
    """A whole number in a range, or one of `words`, which give the values that they stand for."""

    def read(value: object) -> int | str | None:
        for word, meaning in words.items():
            if is_word(value, word):
                return meaning
        if words and isinstance(value, str) and value.isalpha():
            raise ValueError(
                f"must be {listing(['a whole number', *words])}, but is {shown(value)}."
            )
        return read_integer(value, low, high)

    return read


def _not_a_key(key: str, keys: list[str]) -> str:
    if ":" in key or "=" in key:
        return 'is not a key. Write "key: value", with a colon and a space.'
    return f"is not a key. {suggestion(key, keys)}"
