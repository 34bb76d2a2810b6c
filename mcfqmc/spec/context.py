"""What the parts of the loader share: faults and warnings with their places, parameters, files."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from mcfqmc.spec.expressions import Expression, read_parameters, worked_out
from mcfqmc.spec.fields import Model, problems_of
from mcfqmc.spec.files import expanded, read_start
from mcfqmc.spec.problems import KeyPath, Problem, excerpt
from mcfqmc.spec.scalars import read_label
from mcfqmc.spec.tree import Node

T = TypeVar("T")
M = TypeVar("M", bound=Model)


class Context:
    """`root` is the spec as typed, and `folder` is where its relative paths start."""

    def __init__(self, root: Node, folder: Path) -> None:
        self.root, self.folder = root, folder
        self.faults: list[tuple[int, str]] = []
        self.warnings: list[str] = []
        self.parameters: dict[str, float] = {}
        self.used_parameters: set[str] = set()

    def note(self, problems: Iterable[Problem], path: KeyPath = ()) -> bool:
        """Record faults, and return whether there were any."""
        before = len(self.faults)
        for problem in problems:
            whole = Problem((*path, *problem.path), problem.text)
            node = self.root.find(whole.path)
            self.faults.append((node.line, node.say(whole)))
        return len(self.faults) > before

    def warn(self, path: KeyPath, text: str) -> None:
        self.warnings.append(self.root.find(path).say(Problem(path, text)))

    def attempt(self, read: Callable[[Any], T], value: Any, path: KeyPath) -> T | None:
        try:
            return read(value)
        except ValueError as error:
            self.note(problems_of(error, path))
            return None

    def define(self, parameters: Any) -> bool:
        """Take the typed parameters, and return whether they are sound."""
        found = self.attempt(read_parameters, parameters, ("parameters",))
        self.parameters, self.used_parameters = found or ({}, set())
        return found is not None

    def with_numbers(self, data: Any, keys: Iterable[str], path: KeyPath) -> Any:
        """A typed mapping with the arithmetic under these keys worked out."""
        if not isinstance(data, dict):
            return data
        return data | {key: self._number(data[key], (*path, key)) for key in keys if key in data}

    def _number(self, value: Any, path: KeyPath) -> Any:
        if isinstance(value, list):
            return [self._number(item, (*path, n)) for n, item in enumerate(value)]
        # After a fault, 1 lets the rest of the mapping be checked.
        number, used = self.attempt(lambda v: worked_out(v, self.parameters), value, path) or (
            1,
            (),
        )
        self.used_parameters.update(used)
        return number

    def read(self, model: type[M], data: Any, path: KeyPath) -> M | None:
        """A term, preset or measure, any of whose numbers and formulas may name parameters."""
        self.note(model.conflicts(data), path)
        data = self.with_numbers(data, model.numeric_keys(), path)
        if issubclass(model, Expression) and isinstance(data, dict):
            data = data | {"parameters": self.parameters}
        found = self.attempt(model.read, data, path)
        if isinstance(found, Expression):
            self.used_parameters.update(found.parameters)
        return found

    def file(self, name: str, path: KeyPath) -> Path | None:
        """The absolute path of a readable file that the spec names."""
        # Unlike their pathlib twins, these os.path functions raise nothing for an impossible path.
        file = self.folder / expanded(name)
        if self.root.find(path).source != self.root.source and not os.path.lexists(file):
            # A path in --set was probably completed by the shell, from the working directory.
            file = Path(expanded(name))
        file = Path(os.path.realpath(file))
        try:
            read_label(str(file))
            if os.path.exists(file) and not os.path.isfile(file):  # noqa: PTH110, PTH113
                raise ValueError("is not an ordinary file.")
            read_start(file, 1)
        except ValueError as error:
            self.note([Problem(path, f'"{excerpt(str(file), 300)}" {error}')])
            return None
        return file
