"""H = H0 + V for one system: the spec's terms, resolved onto pairs and spin-isospin states."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array, Radial
from mcfqmc.kernels.layout import Forces
from mcfqmc.physics import radial
from mcfqmc.physics.coupled import CoupledLevel, PairState, channel_level
from mcfqmc.physics.exact import Level, RadialProblem, level
from mcfqmc.physics.line import without_signs
from mcfqmc.physics.spin import Sector, antisymmetric_states, pair_operator
from mcfqmc.physics.spinors import Spinors
from mcfqmc.physics.stability import check_bounded
from mcfqmc.physics.system import System
from mcfqmc.spec import Spec, Term
from mcfqmc.spec.terms import NONCENTRAL

_SOFTEST_CORE = 5.0  # e-foldings of a wave inside it


def central_operator(term: Term) -> Array:
    """(16, 16), and zero for a term that is not central."""
    if term.operator in NONCENTRAL:
        return np.zeros((16, 16))
    return pair_operator(term.operator or term.channel, term.between)


def weighted_sum(terms: Sequence[Term], weights: Array) -> Radial:
    used = [(w, term) for w, term in zip(weights, terms, strict=True) if abs(w) > 1e-12]
    return lambda r: sum((w * term.values(r) for w, term in used), np.zeros(np.shape(r)))


def independent_rows(vectors: Array) -> list[int]:
    """The rows that are not combinations of those before them."""
    chosen: list[int] = []
    for n in range(len(vectors)):
        if np.linalg.matrix_rank(vectors[[*chosen, n]], tol=1e-8) > len(chosen):
            chosen.append(n)
    return chosen


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    system: System
    terms: tuple[Term, ...]
    places: tuple[str, ...] = ()
    """Where each term was typed, if that is known."""

    @classmethod
    def from_spec(cls, spec: Spec) -> "Hamiltonian":
        """Its system may have another symmetry than the spec's; see `physics.line`."""
        places = tuple(map(spec.place, range(len(spec.potential))))
        hamiltonian = cls(System.from_spec(spec), spec.potential, places)
        check_bounded(hamiltonian)
        system = without_signs(hamiltonian, not spec.state and spec.energy_grid == "auto")
        return hamiltonian if system == hamiltonian.system else cls(system, spec.potential, places)

    def place(self, term: Term) -> str:
        """To start a message: "he4.yaml:7: potential[1]"."""
        n = next(n for n, each in enumerate(self.terms) if each is term)
        return self.places[n] if self.places else f"potential[{n}]"

    def terms_on(self, *acts_on: str) -> list[Term]:
        single = self.system.single
        return [t for t in self.terms if ("pairs" if single else t.acts_on) in acts_on]

    @cached_property
    def pair_terms(self) -> list[Term]:
        """With the outer fields. Charge-independent terms lead, as in the spin-isospin basis."""
        return sorted(self.terms_on("pairs", "particles"), key=lambda t: t.between is not None)

    @cached_property
    def outer_pairs(self) -> Array:
        """(P,) whether a pair is with a trap's origin, and so stands for a particle in a field."""
        system = self.system
        return np.asarray(system.trapped & (system.pairs[:, 1] == system.size - 1))

    def pair_weights(self, term: Term) -> Array:
        """(P,) 1 for the pairs that a spin-free term acts on. A field acts through the origin."""
        system = self.system
        if system.single:
            return np.ones(1)
        pairs, names = system.pairs[:, :2], np.array(system.names)[system.species]
        if term.acts_on == "particles":
            pinned = np.isinf(system.masses)[pairs]
            named = ~pinned & ((names[pairs] == term.species) | (term.species is None))
            return np.asarray(1.0 * (pinned.any(axis=1) & named.any(axis=1)))
        chosen = [term.between is None or sorted(term.between) == sorted(n) for n in names[pairs]]
        return np.asarray(1.0 * (pairs[:, 1] < len(system.bodies)) * chosen)

    @cached_property
    def is_central(self) -> bool:
        return not any(term.operator in NONCENTRAL for term in self.terms)

    @cached_property
    def _operators(self) -> list[Array]:
        """Of central forces."""
        return [pair_operator(t.operator or t.channel, t.between) for t in self.pair_terms]

    @cached_property
    def sector(self) -> Sector | Spinors | None:
        """The spin-isospin states of a nucleus; None without nucleons."""
        nucleons, symmetry = self.system.nucleons, self.system.symmetry
        if nucleons is None:
            return None
        if not symmetry.s_shell:
            keeps = self.system.size == 2 or not any(term.between for term in self.terms)
            return Spinors(*nucleons, symmetry.isospin or 0.0, self.is_central, keeps)
        sectors = [
            Sector.around(*channel, self._operators)
            for channel in antisymmetric_states(*nucleons)
            if symmetry.isospin in (None, channel[1])
        ]

        def pair_energy(sector: Sector) -> float:
            weights = np.array([sector.matrix(each, (0, 1))[0, 0] for each in self._operators])
            found = level(self._radial_problem(weighted_sum(self.pair_terms, weights)), 0)
            return found.energy if found else 0.0

        return min(sectors, key=pair_energy) if len(sectors) > 1 else sectors[0]

    @property
    def components(self) -> int:
        return self.sector.size if self.sector else 1

    @cached_property
    def _matrices(self) -> Array:
        """(pair terms, P, C, C) what multiplies each central term's V(r) on each pair."""
        pairs, size = self.system.pairs[:, :2], self.components
        if self.sector:
            rows = [[self.sector.matrix(each, pair) for pair in pairs] for each in self._operators]
        else:
            rows = [self.pair_weights(term).tolist() for term in self.pair_terms]
        return np.array(rows).reshape(len(self.pair_terms), len(pairs), size, size)

    @cached_property
    def pair_state(self) -> PairState | None:
        """For two nucleons whose levels are counted by J."""
        system, symmetry = self.system, self.system.symmetry
        if system.size != 2 or system.nucleons is None or symmetry.s_shell:
            return None
        total, isospin = int(symmetry.angular_momentum), int(symmetry.isospin or 0)
        return PairState(system.nucleons, total, symmetry.parity, isospin)

    @cached_property
    def shares(self) -> Array:
        """(kinds, pair terms) the part of each term that ignores spin, which the guide follows.

        For nucleons it is the mean in Φ, or else in the s waves.
        """
        system = self.system
        if not isinstance(self.sector, Spinors):
            firsts = [system.pairs_of(kind)[0] for kind in range(len(system.kinds))]
            return np.asarray(self._matrices[:, firsts, 0, 0].T)
        if self.pair_state:
            return np.array([[self.pair_state.factor(term)[0, 0] for term in self.pair_terms]])
        even = (pair_operator("triplet_even") + pair_operator("singlet_even")) / 6
        shares = [
            0.0 if term.between == ("proton", "proton") else np.sum(even * central_operator(term))
            for term in self.pair_terms
        ]
        return np.array([shares])

    def central(self, kind: int) -> Radial:
        """The potential of one kind of pair; for nucleons, see `shares`."""
        return weighted_sum(self.pair_terms, self.shares[kind])

    def limit(self, kind: int) -> float:
        """That potential at infinity."""
        return radial.limit(self.central(kind), self.length)

    @cached_property
    def triples(self) -> Array:
        """(n, 3) the three pairs of each triple."""
        number = {(i, j): p for p, (i, j, _) in enumerate(self.system.pairs)}
        rows = [
            [number[side] for side in itertools.combinations(triple, 2)]
            for triple in itertools.combinations(self.system.bodies, 3)
        ]
        return np.array(rows, np.uint32).reshape(-1, 3)

    def scalar_potential(self, positions: Array) -> Array:
        """(n, A, d) -> (n,) the spin-free part of V, slowly."""
        r = self.system.distances(positions)
        return np.asarray(self.pair_potentials(r).sum(axis=1) + self.triple_potential(r))

    def pair_potentials(self, r: Array) -> Array:
        """(…, P) -> (…, P) each pair's share of that, from its distance."""
        found = np.zeros(r.shape)
        for kind in range(len(self.system.kinds)):
            own = self.system.pairs_of(kind)
            found[..., own] = self.central(kind)(r[..., own])
        return found

    def triple_potential(self, r: Array) -> Array:
        """(n, P) -> (n,) the rest of it."""
        total = np.zeros(len(r))
        for term in self.terms_on("triples"):
            total += term.values(np.linalg.norm(r[:, self.triples], axis=2)).sum(axis=1)
        for strength, link in (term.chain_factors() for term in self.terms_on("chains")):
            links = link(r)[:, self.triples]
            total += strength * np.sum(links * np.roll(links, 1, axis=2), axis=(1, 2))
        return total

    @cached_property
    def free_obstacle(self) -> str | None:
        """Why the free G cannot be used with this potential, or None."""
        system = self.system
        for term in self.terms:
            why = radial.why_no_free_fraction(term.values, system.hbar2_over_m, system.dimensions)
            if why:
                return f"{self.place(term)} {why}"
        return None

    @cached_property
    def has_stiff_core(self) -> bool:
        """Whether the free G puts walkers where V is so large that the fraction stalls."""
        return any(
            radial.core_depth(self.central(k), self.system.pair_kinetic(k), self.length)
            > _SOFTEST_CORE
            for k in range(len(self.system.kinds))
        )

    @cached_property
    def flips(self) -> Array:
        """(n, P, C) the independent ways in which a pair's force takes Φ to other states."""
        images = self._matrices[..., 0] * (np.arange(self.components) > 0)
        return images[independent_rows(images[:, 0])]

    @cached_property
    def three_body(self) -> Radial:
        """The three-body energy of an equilateral triple, by the length of its side."""
        triples, chains = (
            self.terms_on("triples"),
            [t.chain_factors() for t in self.terms_on("chains")],
        )
        if not len(self.triples):
            return np.zeros_like
        return lambda r: sum(
            [term.values(np.sqrt(3) * r) for term in triples]
            + [3 * strength * link(r) ** 2 for strength, link in chains],
            np.zeros(np.shape(r)),
        )

    @cached_property
    def length(self) -> float:
        """The range of the potential."""
        return radial.natural_length([t.values for t in self.terms], self.system.pair_kinetic(0))

    @cached_property
    def is_even(self) -> bool:
        """Whether every term that acts starts from r = 0 with r², as a Gaussian does.

        A tensor force must also vanish there. Else it jumps, and the D wave goes as r² ln r.
        """
        r = self.length * np.array([1e-3, 2e-3, 3e-3])
        terms = list(self.pair_terms)
        tensors = (np.abs(t.values(r)) for t in terms if str(t.operator).startswith("tensor"))
        if any(first > 0.5 * second for first, second, _ in tensors):
            return False
        if not isinstance(self.sector, Spinors):
            terms = [*itertools.compress(terms, np.abs(self._matrices).max(axis=(1, 2, 3)) > 1e-12)]
        terms += (self.terms_on("triples") + self.terms_on("chains")) * (self.system.size > 2)
        steps = [np.abs(np.diff(term.values(r))) for term in terms]
        return all(second >= 1.5 * first for first, second in steps)

    def cusp(self, kind: int) -> float:
        """The slope of ln φ where a pair meets (Kato's condition)."""
        system = self.system
        if system.dimensions == 1:
            return 0.0
        charge = radial.core_charge(self.central(kind), self.length)
        return charge / (system.pair_kinetic(kind) * (system.dimensions - 1 + 2 * system.angular))

    def _radial_problem(self, potential: Radial) -> RadialProblem:
        system = self.system
        far = radial.limit(potential, self.length)
        angular = self.pair_state.angular[0] if self.pair_state else system.angular
        return RadialProblem(potential, system.pair_kinetic(0), system.dimensions, angular, far)

    def radial_problem(self) -> RadialProblem:
        """The one equation to which a system of two particles reduces."""
        return self._radial_problem(self.central(0))

    @property
    def pair_limit(self) -> float:
        """The threshold of two particles."""
        if self.pair_state is None:
            return self.limit(0)
        return self.pair_state.channels(self.terms, self.system.pair_kinetic(0)).limit

    def pair_level(self, number: int) -> Level | CoupledLevel | None:
        """A level of two particles, by the deterministic solver."""
        if self.pair_state is None:
            return level(self.radial_problem(), number)
        channels = self.pair_state.channels(self.terms, self.system.pair_kinetic(0))
        return channel_level(channels, number)

    @property
    def forces(self) -> Forces:
        return self._compiled[0]

    @property
    def table_error(self) -> float:
        """A generous estimate of the energy's error from tabulating the potential."""
        return self._compiled[1]

    @cached_property
    def _compiled(self) -> tuple[Forces, float]:
        system = self.system
        functions: list[Radial] = []
        couplings, entries = [], []
        values: list[float] = []
        for kind in range(len(system.kinds)):
            # Terms whose matrices depend on others share their tables: scalars need only one.
            pairs = system.pairs_of(kind)
            flat = self._matrices[:, pairs[0]].reshape(-1, self.components**2)
            leaders = independent_rows(flat)
            shares = np.linalg.lstsq(flat[leaders].T, flat.T)[0] if leaders else np.zeros(0)
            for leader, share in zip(leaders, shares, strict=True):
                for p in pairs:
                    matrix = np.triu(self._matrices[leader, p])
                    start = len(values)
                    entries += np.argwhere(matrix).tolist()
                    values += matrix[matrix != 0].tolist()
                    couplings.append((p, len(functions), start, len(values)))
                functions.append(weighted_sum(self.pair_terms, share))
        triple_terms = self.terms_on("triples")
        chains = [term.chain_factors() for term in self.terms_on("chains")]
        first_triple, first_chain = len(functions), len(functions) + len(triple_terms)
        functions += [term.values for term in triple_terms] + [link for _, link in chains]
        splines, error = radial.tabulate(functions or [np.zeros_like], self.length)
        forces = Forces(
            kinetic=0.5 * system.hbar2_over_m,
            length=self.length,
            intervals=splines.shape[1],
            splines=np.ascontiguousarray(splines.reshape(-1, 4)),
            components=self.components,
            couplings=np.array(couplings, np.uint32).reshape(-1, 4),
            entries=np.array(entries, np.uint32).reshape(-1, 2),
            values=np.array(values, float),
            triples=self.triples,
            triple_tables=np.arange(first_triple, first_chain),
            chain_tables=np.arange(first_chain, len(functions)),
            chain_strengths=np.array([strength for strength, _ in chains], float),
        )
        return forces, 4 * len(system.pairs) * error
