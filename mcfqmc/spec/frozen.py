"""Frozen records whose annotations say how each field is read.

A validation library would add little, as every reader and message is our own, and it would take
longer to import than a small run takes to walk.
"""

import functools
import types
from collections.abc import Callable, Container, Mapping
from inspect import get_annotations
from typing import (
    Annotated,
    Any,
    ClassVar,
    NamedTuple,
    Self,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
)

Reader = Callable[[Any], Any]
"""Turns a given value into the one to keep, or raises ValueError."""

REQUIRED: Any = object()


class Field(NamedTuple):
    annotation: Any
    readers: tuple[Reader, ...]  # applied in turn
    default: Any


def _readers(annotation: Any) -> tuple[Reader, ...]:
    """Those that `Annotated` lists, or else a nested record's own."""
    if get_origin(annotation) is Annotated:
        return tuple(annotation.__metadata__)
    if get_origin(annotation) in (Union, types.UnionType):
        return tuple(read for each in get_args(annotation) for read in _readers(each))
    is_record = isinstance(annotation, type) and issubclass(annotation, Frozen)
    return (annotation.read,) if is_record else ()


def _plain(value: Any, with_nulls: bool) -> Any:
    if isinstance(value, Frozen):
        return value.as_dict(with_nulls=with_nulls)
    if isinstance(value, dict):
        return {key: _plain(item, with_nulls) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple([_plain(item, with_nulls) for item in value])
    return value


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Frozen:
    unwritten: ClassVar[tuple[str, ...]] = ()
    """Fields that `as_dict` leaves out."""

    def __init__(self, **given: Any) -> None:
        vars(self).update(vars(self.read(given)))

    @classmethod
    def read(cls, data: Any) -> Self:
        raise NotImplementedError

    @classmethod
    @functools.cache
    def fields(cls) -> dict[str, Field]:
        """Those of the base classes come first."""
        hints = {k: v for each in cls.__mro__[::-1] for k, v in get_annotations(each).items()}
        return {
            key: Field(hint, _readers(hint), getattr(cls, key, REQUIRED))
            for key, hint in hints.items()
            if get_origin(hint) is not ClassVar
        }

    @classmethod
    def _of(cls, values: Mapping[str, Any]) -> Self:
        record = object.__new__(cls)
        vars(record).update(values)
        return record

    def replaced(self, **changes: Any) -> Self:
        """A copy. The changes are taken as they are."""
        return self._of(vars(self) | changes)

    def as_dict(self, without: Container[str] = (), with_nulls: bool = True) -> dict[str, Any]:
        """With dicts in place of nested records."""
        return {
            key: _plain(value, with_nulls)
            for key, value in vars(self).items()
            if key not in without and key not in self.unwritten
            if with_nulls or value is not None
        }

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} is frozen.")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in vars(self).items())})"
