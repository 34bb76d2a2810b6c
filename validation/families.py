"""Ten families of random Hamiltonians, each drawn until its state is bound, with its answer.

Strengths are drawn in units of ħ²/2μ over the square of the force's range. From four particles on,
wells are floppy enough to hold one isomer, since diffusion could stay in the wrong one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from validation import drafts
from validation.answers import solved, threshold
from validation.drafts import Draft, Term, short, spread
from validation.solvers import radial
from validation.solvers.model import Answer, Group
from validation.store import Store

_MARGIN = 0.05  # of its energy, by which a state of three or more lies below its threshold
_ROUGHEST = 1e-3  # of its energy: a deterministic reference with a larger error is drawn again
_ATTEMPTS = 60


@dataclass(frozen=True)
class Kind:
    family: str
    size: int
    dimensions: int
    unequal: bool
    state: int
    angular: int = 0

    def __str__(self) -> str:
        masses = "unequal" if self.unequal else "equal"
        level = f"state={self.state}" + f" L={self.angular}" * bool(self.angular)
        return f"{self.family} A={self.size} d={self.dimensions} {masses} {level}"


@dataclass(frozen=True)
class _Dice:
    """What a family draws with. `unit` is the lightest pair's ħ²/2μ over `length`²."""

    rng: np.random.Generator
    kind: Kind
    length: float
    unit: float
    boost: float  # grows with each draw that was not bound

    def __call__(self, low: float, high: float) -> float:
        return spread(self.rng, low, high)

    def depth(self, low: float, *highs: float) -> float:
        """`highs` is for two particles, for three, and for more."""
        high = highs[min(self.kind.size - 2, len(highs) - 1)]
        return short(self(low, high) * self.boost * self.unit)


def _gaussians(dice: _Dice) -> list[Term]:
    depth, b = dice.depth(4, 80, 25, 12), dice.length
    return [drafts.gaussian(-depth, b), drafts.gaussian(depth * dice(0.3, 20), b * dice(0.2, 0.45))]


def _yukawas(dice: _Dice) -> list[Term]:
    depth, b = dice.depth(4, 40, 15, 9), dice.length
    # On a line, 1/r cannot be integrated.
    form, depth = (
        (drafts.yukawa, depth * b) if dice.kind.dimensions > 1 else (drafts.exponential, depth)
    )
    return [form(-depth, b), form(depth * dice(0.8, 3), b * dice(0.3, 0.55))]


def _morse(dice: _Dice) -> list[Term]:
    stiffness = dice(2, 7 if dice.kind.size < 4 else 4)
    depth = short(dice.depth(1, 2e4, 80, 6) * stiffness**2)
    return [drafts.morse(depth, short(stiffness / dice.length), dice.length)]


def _lennard_jones(dice: _Dice) -> list[Term]:
    return [drafts.lennard_jones(dice.depth(9, 1e5, 1000, 40), dice.length)]


def _dispersion(dice: _Dice) -> list[Term]:
    """A well of about the drawn depth at the drawn length, with Aziz's damping."""
    depth, b, steep = dice.depth(12, 3e4, 1000, 50), dice.length, dice(12, 15)
    core, tail = short(6 * math.exp(steep) / (steep - 6)), short(steep / (steep - 6))
    x = f"(r / {b!r})"
    text = f"{core!r} * exp(-{steep!r} * {x}) - {tail!r} * exp(-max(1.1 / {x} - 1, 0)^2) / {x}^6"

    def function(r):
        damping = np.exp(-(np.maximum(1.1 * b / r - 1, 0) ** 2))
        return depth * (core * np.exp(-steep * r / b) - tail * damping * (b / r) ** 6)

    return [drafts.formula(f"{depth!r} * ({text})", function)]


def _steps(dice: _Dice) -> list[Term]:
    depth, b = dice.depth(4, 100, 20, 9), dice.length
    height, core = short(depth * dice(0.5, 10)), short(b * dice(0.15, 0.4))
    shapes = [
        drafts.formula(f"-{depth!r} * step({b!r} - r)", lambda r: -depth * (r < b), b),
        drafts.formula(
            f"-{depth!r} * max(2 - r / {b!r}, 0)",
            lambda r: -depth * np.maximum(2 - r / b, 0),
            2 * b,
        ),
        drafts.formula(f"{height!r} * step({core!r} - r)", lambda r: height * (r < core), core),
    ]
    return [shapes[dice.rng.integers(2)], *shapes[2:] * int(dice.rng.integers(2))]


def _tables(dice: _Dice) -> list[Term]:
    depth, b, core, edge = dice.depth(4, 80, 25, 12), dice.length, dice(0.3, 6), dice(0.2, 0.35)

    def function(r):
        return depth * (
            core * np.exp(-((r / 0.35 / b) ** 2)) - 1 / (1 + np.exp((r / b - 1) / edge))
        )

    place = np.linspace(0, 1, int(dice(700, 1200)))
    return [drafts.table(function, 9 * b * place ** dice.rng.choice([1.0, 1.5]))]


def _confining(dice: _Dice) -> list[Term]:
    exponent = float(dice.rng.choice([0.5, 1, 1, 1.5, 2, 3, 4]))
    wall = drafts.power(short(dice.unit * dice(1, 4) / dice.length**exponent), exponent)
    force = drafts.gaussian(
        dice.depth(1, 10) * dice.rng.choice([-1, 1]), dice.length * dice(0.3, 1)
    )
    if dice.kind.dimensions == 3 and dice.rng.random() < 0.5:
        force = drafts.coulomb(
            short(dice.depth(0.3, 2) * dice.length) * int(dice.rng.choice([-1, 1]))
        )
    if dice.kind.size == 3 and dice.rng.random() < 0.5:
        wall = wall.having(acts_on="particles")
    return [wall, force]


_FORCES: dict[str, Callable[[_Dice], list[Term]]] = {
    "gaussian": _gaussians,
    "yukawa": _yukawas,
    "morse": _morse,
    "lennard-jones": _lennard_jones,
    "dispersion": _dispersion,
    "steps": _steps,
    "trap": _confining,
    "table": _tables,
}
FAMILIES = (*_FORCES, "coulomb", "break-up")
CORED = ("morse", "lennard-jones", "dispersion")
_SMOOTH = ("gaussian", "yukawa", "trap", "table", "coulomb")


def kind_of(index: int, pair: bool) -> Kind:
    """The families take turns, and each meets every size, dimension and state in its own order."""
    number, turn = index % len(FAMILIES), index // len(FAMILIES)
    family, dimensions = FAMILIES[number], 3 - (turn + number) % 3
    unequal = (turn // 2 + number) % 2 == 1 or family == "coulomb"
    if pair:
        angular = (turn + number) % 5 == 4 and unequal
        state = (0, 1, 0, 2, 0, 1, 4)[(turn + 2 * number) % 7]
        return Kind(family, 2, dimensions, unequal, state, angular * (1 + turn % dimensions))
    if family in ("coulomb", "yukawa"):  # on a line they lose their 1/r, so few are drawn there
        dimensions = (3, 2, 3, 3, 2, 3, 1, 3, 3, 1)[turn % 10]
    place = (turn + 3 * number) % 10
    size = (3, 4, 3, 5, 3, 6, 4, 3, 5, 6)[place]
    if family == "break-up":
        return Kind(family, 3 + (size in (4, 6)), dimensions, True, 0)
    state = place in (2, 7) or (place == 6 and family in _SMOOTH)
    # Hard cores on a line keep their order, and unlike particles would have several.
    return Kind(
        family, size, dimensions, unequal and (dimensions > 1 or family not in CORED), +state
    )


def _groups(rng: np.random.Generator, kind: Kind) -> tuple[Group, ...]:
    if not kind.unequal:
        return (Group("a", kind.size),)
    species = int(rng.integers(2, min(kind.size, 3) + 1))
    counts = 1 + rng.multinomial(kind.size - species, np.ones(species) / species)
    heaviest = 30 if kind.size == 2 else 4
    masses = [1.0, *(spread(rng, 1.1, heaviest) for _ in counts[1:])]
    return tuple(Group("abc"[n], int(counts[n]), masses[n]) for n in range(species))


def _start(rng: np.random.Generator, kind: Kind, attempt: int) -> tuple[Draft, _Dice]:
    groups, length, hbar2_over_m = _groups(rng, kind), spread(rng, 0.3, 5), spread(rng, 0.01, 50)
    lightest = sorted(group.mass for group in groups for _ in range(group.count))[:2]
    unit = hbar2_over_m / 2 * sum(1 / mass for mass in lightest) / length**2
    level = kind.angular * (kind.dimensions > 1), kind.angular % 2 == 1, kind.state
    draft = Draft(groups, (), hbar2_over_m, kind.dimensions, length, *level)
    return draft, _Dice(rng, kind, length, unit, 1.25**attempt)


def _charges(draft: Draft, dice: _Dice) -> Draft:
    """An atom of bosons, or from three particles on a molecule with two like nuclei."""
    size, mass = dice.kind.size, dice(1, 2000)
    molecule = size in (3, 4) and not draft.state and dice.rng.random() < 0.4
    charge = 1 if molecule else size - 1 + int(dice.rng.integers(3))
    strength = short(draft.hbar2_over_m / draft.length / charge)
    softening = short(draft.length * dice(0.3, 1)) * (draft.dimensions == 1)
    groups = Group("n", 1 + molecule, mass), Group("e", size - 1 - molecule)
    couples = [("e", "n", -charge)] + [(g.name, g.name, 1) for g in groups if g.count > 1]
    terms = [
        drafts.coulomb(short(product * strength), softening).having(between=[one, other])
        for one, other, product in couples
    ]
    return replace(draft, groups=groups, terms=tuple(terms))


def _paired_in_a_trap(draft: Draft, dice: _Dice) -> tuple[Draft, Answer] | None:
    """In a trap of one frequency, pairs that feel only their own partner separate exactly."""
    size, frequency = dice.kind.size, short(dice.unit * dice(1, 4))
    masses = [1.0, *(dice(1.1, 4) if dice.kind.unequal else 1.0 for _ in range(2))]
    groups = tuple(Group("abc"[n], min(2, size - 2 * n), masses[n]) for n in range(3))
    terms, energy, error = [], 0.0, 0.0
    for group in groups:
        stiffness = group.mass * frequency**2 / (2 * draft.hbar2_over_m)
        terms.append(drafts.power(stiffness, 2).having(acts_on="particles", species=group.name))
        energy += draft.dimensions * frequency / 2
        if group.count == 2:
            force = dice.rng.choice([_gaussians, _lennard_jones])(dice)
            terms += [term.having(between=[group.name] * 2) for term in force]
            alone = replace(draft, groups=(group,), terms=(*force, drafts.power(stiffness / 2, 2)))
            if (found := radial.solve(alone.problem.pair(group, group))) is None:
                return None
            energy, error = energy + found.energy, error + found.error
    return replace(draft, groups=groups, terms=tuple(terms)), Answer(energy, error, "separable")


def _tuned(gap: Callable[[float], float], start: float, low: float, high: float) -> float | None:
    """A strength at which a rising function lies between two values, by bisection."""
    weak, strong, strength = 0.0, math.inf, start
    for _ in range(16):
        if low <= (found := gap(strength)) <= high:
            return strength
        weak, strong = (strength, strong) if found < low else (weak, strength)
        strength = short(2 * weak if math.isinf(strong) else (weak + strong) / 2)
    return None


def _near_break_up(store: Store, draft: Draft, dice: _Dice) -> tuple[Draft, Answer] | None:
    """A pair bound by under 2% of its well, or a particle held to a cluster by under 2% of E."""
    width, highest = dice.length * dice(0.7, 1.3), dice(0.006, 0.018)
    if draft.size == 2:
        form = dice.rng.choice([drafts.gaussian, drafts.exponential])

        def built(strength: float) -> Draft:
            return replace(draft, terms=(form(-strength, width),))

        def gap(strength: float) -> float:
            found = solved(store, "radial", built(strength))
            return -found.energy / strength if found else 0.0

        highest *= dice(0.02, 1)
        strength = _tuned(gap, short(8 * dice.unit), highest / 5, highest)
        return strength and (built(strength), solved(store, "radial", built(strength)))
    unit = draft.hbar2_over_m / dice.length**2
    inner = drafts.gaussian(-unit * dice(4, 8), dice.length).having(between=["a", "a"])
    cluster = replace(draft, groups=(Group("a", draft.size - 1),), terms=(inner,))
    floor = solved(store, "radial" if draft.size == 3 else "trimer", cluster).energy
    groups = (*cluster.groups, Group("b", 1, dice(0.5, 3)))

    def built(strength: float) -> Draft:
        outer = drafts.gaussian(-strength, width).having(between=["a", "b"])
        return replace(draft, groups=groups, terms=(inner, outer))

    def gap(strength: float) -> float:
        return 1 - floor / solved(store, "correlated", built(strength), effort=0.1).energy

    if (strength := _tuned(gap, short(unit), highest / 3, highest)) is None:
        return None
    answer = solved(store, "correlated", built(strength), effort=3)
    return (built(strength), answer) if 1 - floor / answer.energy < 0.02 else None


def _answer(store: Store, draft: Draft, family: str) -> Answer | None:
    """None unless the state is known to be bound."""
    if draft.size == 2:
        found = solved(store, "radial", draft)
        # In the grid's box a level that just fails to bind lies a little below zero.
        return found if found and (family == "trap" or found.energy < -3 * found.error) else None
    if draft.size > 4 or (draft.size == 4 and family not in _SMOOTH):
        # A cluster is bound if its lightest pair is, and an atom if it is not a negative ion.
        light = sorted(draft.problem.particles, key=lambda group: group.mass)[:2]
        if family not in ("trap", "coulomb"):
            found = radial.solve(draft.problem.pair(*light))
            if found is None or found.energy > -0.05 * found.kinetic:
                return None
        return solved(store, "diffusion", draft, steps=6000, walkers=400)
    ceiling = math.inf if family == "trap" else threshold(store, draft)
    margin = 1 + (_MARGIN if family != "coulomb" else 0.02)
    molecule = family == "coulomb" and draft.groups[0].count > 1  # no pair alone shows its shape
    if len(draft.problem.particles) == 3 and not molecule:
        if solved(store, "trimer", draft, degree=7, points=32).energy >= ceiling * margin:
            return None
        found = solved(store, "trimer", draft, points=48 if family == "steps" else 60)
        if family not in _SMOOTH or found.error < 2e-5 * abs(found.energy):
            return found if found.error < _ROUGHEST * abs(found.energy) else None
    if solved(store, "correlated", draft, effort=0.2).energy >= ceiling * margin:
        return None
    if molecule and (draft.size, draft.dimensions) == (3, 1):
        return solved(store, "line", draft)
    found = solved(store, "correlated", draft, effort=3)
    return found if found.error < _ROUGHEST * abs(found.energy) else None


def _filled(store: Store, draft: Draft, dice: _Dice, kind: Kind) -> tuple[Draft, Answer] | None:
    """With forces of its family."""
    if kind.family == "break-up":
        return _near_break_up(store, draft, dice)
    if kind.family == "coulomb":
        draft = _charges(draft, dice)
    else:
        draft = replace(draft, terms=tuple(_FORCES[kind.family](dice)))
    answer = _answer(store, draft, kind.family)
    return (draft, answer) if answer else None


def draw(store: Store, kind: Kind, rng: np.random.Generator) -> tuple[Draft, Answer]:
    separable = kind.family == "trap" and kind.size > 4 and rng.random() < 0.5
    for attempt in range(_ATTEMPTS):
        draft, dice = _start(rng, kind, attempt % 30)
        try:
            found = (
                _paired_in_a_trap(draft, dice) if separable else _filled(store, draft, dice, kind)
            )
        except ArithmeticError:  # there is no reference, and mcfqmc has not yet seen the case
            continue
        if found:
            return found
    raise RuntimeError(f"no draw of {kind} was bound")
