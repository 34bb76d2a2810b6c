"""A tree of typed values → a `Spec`: presets expanded, files found and read, every rule applied."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from mcfqmc.errors import InputError
from mcfqmc.spec import checks, limits
from mcfqmc.spec.fields import problems_of, read_list
from mcfqmc.spec.files import read_start, read_text
from mcfqmc.spec.model import Spec, TrialFile
from mcfqmc.spec.presets import PRESETS, preset_name
from mcfqmc.spec.problems import KeyPath, Problem, excerpt, refusal
from mcfqmc.spec.scalars import read_label
from mcfqmc.spec.spline import doubts
from mcfqmc.spec.system import System, Units
from mcfqmc.spec.table import read_table
from mcfqmc.spec.terms import FORMS, Coulomb, Table, Term, form_of, read_term
from mcfqmc.spec.tree import Node

T = TypeVar("T")

# These take the place of parts with faults, so that the rest can be checked in the same pass.
_STAND_INS = {
    "system": System.model_validate({"particles": 1, "hbar2_over_m": 1}),
    "potential": (Coulomb(form="coulomb", strength=0),),
}


def resolve(root: Node, folder: Path, faults: list[str]) -> tuple[Spec, tuple[str, ...]]:
    """The spec and its warnings, or an InputError with `faults` and all that are found here.

    `root` holds a mapping, and `folder` is where its relative paths start.
    """
    resolver = _Resolver(root, folder)
    spec = resolver.spec()
    in_order = sorted(resolver.faults, key=lambda fault: fault[0])
    if messages := list(dict.fromkeys([*faults, *(message for _, message in in_order)])):
        raise refusal(messages)
    return spec, tuple(resolver.warnings)


class _Resolver:
    def __init__(self, root: Node, folder: Path) -> None:
        self.root, self.folder = root, folder
        self.faults: list[tuple[int, str]] = []
        self.warnings: list[str] = []

    def spec(self) -> Spec:
        """The spec, which means nothing if any fault was noted."""
        typed = self.root.plain()
        spec, broken = self._settings(typed)
        system = None
        if typed.get("system") is not None:
            system = self._system(typed["system"], spec.units)
        if system is not None:
            self._note(checks.check_parity(spec.parity, system))
        if "method" not in broken:
            self._note(checks.check_method(spec.method, system, typed))
        terms = []
        if typed.get("potential") is not None:
            terms = self._potential(typed["potential"], system, spec.units)
        trial = spec.trial
        if isinstance(trial, TrialFile) and (file := self._file(trial.file, ("trial", "file"))):
            trial = TrialFile(file=str(file))
        if isinstance(typed.get("seeds"), list) and len(typed["seeds"]) > len(spec.seeds):
            self._warn(("seeds",), "lists a seed more than once. Each one counts once.")
        return spec.model_copy(update={"system": system, "potential": tuple(terms), "trial": trial})

    def _note(self, problems: Iterable[Problem], path: KeyPath = ()) -> bool:
        """Record faults, and return whether there were any."""
        before = len(self.faults)
        for problem in problems:
            whole = Problem((*path, *problem.path), problem.text)
            node = self.root.find(whole.path)
            self.faults.append((node.line, node.say(whole)))
        return len(self.faults) > before

    def _warn(self, path: KeyPath, text: str) -> None:
        self.warnings.append(self.root.find(path).say(Problem(path, text)))

    def _attempt(self, read: Callable[[Any], T], value: Any, path: KeyPath) -> T | None:
        try:
            return read(value)
        except ValueError as error:
            self._note(problems_of(error, path))
            return None

    def _settings(self, typed: dict[str, Any]) -> tuple[Spec, set[str | int]]:
        """All but the system and the potential, and the keys whose faults left them at default."""
        given = {key: part for key, part in _STAND_INS.items() if typed.get(key) is not None}
        try:
            return Spec.model_validate(typed | given), set()
        except ValueError as error:
            problems = problems_of(error)
        self._note(problems)
        broken = {problem.path[0] for problem in problems}
        rest = {key: value for key, value in typed.items() if key not in broken}
        return Spec.model_validate(rest | _STAND_INS), broken

    def _system(self, data: Any, units: Units) -> System | None:
        system = self._attempt(System.model_validate, data, ("system",))
        if self._note(System.conflicts(data), ("system",)) or system is None:
            return None
        self._note(checks.check_system(system, units))
        return system

    def _potential(self, data: Any, system: System | None, units: Units) -> list[Term]:
        path: KeyPath = ("potential",)
        entries = [(path, data)]
        if isinstance(data, list):
            items = self._attempt(lambda v: read_list(v, lambda x: x, limits.TERMS), data, path)
            entries = [((*path, index), item) for index, item in enumerate(items or ())]
        terms: list[tuple[Term, bool]] = []
        for place, item in entries:
            is_named = isinstance(item, str) or (isinstance(item, dict) and "preset" in item)
            found = (
                self._preset(item, place, system, units)
                if is_named
                else self._term(item, place, system)
            )
            terms += [(_with_known_species(term, system), is_named) for term in found]
        if any(_is_proton_coulomb(term) and not is_named for term, is_named in terms):
            terms = [
                (t, is_named) for t, is_named in terms if not (is_named and _is_proton_coulomb(t))
            ]
        if len(terms) > limits.TERMS:
            self._note(
                [Problem(path, f"has {len(terms)} terms, past the limit of {limits.TERMS}.")]
            )
        return [term for term, _ in terms]

    def _preset(self, data: Any, path: KeyPath, system: System | None, units: Units) -> list[Term]:
        keys = data if isinstance(data, dict) else {"preset": data}
        name = self._attempt(
            preset_name, keys["preset"], (*path, "preset") if keys is data else path
        )
        if name is None:
            return []
        preset = self._attempt(PRESETS[name].model_validate, keys | {"preset": name}, path)
        terms = self._attempt(lambda named: named.terms(), preset, path) if preset else None
        if preset is None or terms is None:
            return []
        self._note(checks.check_preset(preset, system, units), path)
        return terms

    def _term(self, data: Any, path: KeyPath, system: System | None) -> list[Term]:
        form = self._attempt(form_of, data, path)
        if form is None:
            return []
        term = self._attempt(read_term, data, path)
        self._note(FORMS[form].conflicts(data), path)
        if isinstance(term, Table):
            term = self._table(term, path)
        if term is None:
            return []
        self._note(checks.check_term(term, system), path)
        return [term]

    def _table(self, term: Table, path: KeyPath) -> Table:
        """The term with the rows of its file."""
        if term.file is not None and (file := self._file(term.file, (*path, "file"))):
            try:
                rows = read_table(read_text(file, limits.TABLE_BYTES).text, term.file)
                term = term.model_copy(update={"file": str(file), "rows": rows})
            except ValueError as error:
                self._note([Problem(("file",), f'"{term.file}" {error}')], path)
            except InputError as error:
                self.faults.append((self.root.find(path).line, str(error)))
        for doubt in doubts(term.rows) if term.rows else ():
            self._warn(path, f"is a table that {doubt}")
        return term

    def _file(self, name: str, path: KeyPath) -> Path | None:
        """The absolute path of a readable file that the spec names."""
        # Unlike their pathlib twins, these os.path functions raise nothing for an impossible path.
        typed = os.path.expanduser(name)  # noqa: PTH111
        file = self.folder / typed
        if self.root.find(path).source != self.root.source and not os.path.lexists(file):
            # A path in --set was probably completed by the shell, from the working directory.
            file = Path(typed)
        file = Path(os.path.realpath(file))
        try:
            read_label(str(file))
            if os.path.exists(file) and not os.path.isfile(file):  # noqa: PTH110, PTH113
                raise ValueError("is not an ordinary file.")
            read_start(file, 1)
        except ValueError as error:
            self._note([Problem(path, f'"{excerpt(str(file), 300)}" {error}')])
            return None
        return file


def _with_known_species(term: Term, system: System | None) -> Term:
    if term.between is None or system is None:
        return term
    between = tuple(checks.species_named(name, system) for name in term.between)
    return term.model_copy(update={"between": between})


def _is_proton_coulomb(term: Term) -> bool:
    """A user's own term of this kind replaces a preset's, so that it does not count twice."""
    return term.form == "coulomb" and term.between == ("proton", "proton")
