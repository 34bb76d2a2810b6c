"""The terms that a round of the search offers to the linear method."""

import math
from dataclasses import replace

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.tables import TabledGuide
from mcfqmc.records import Sums, Words
from mcfqmc.trial import basis
from mcfqmc.trial.features import candidates
from mcfqmc.trial.points import Points
from mcfqmc.trial.solved import Shared, log_guide_at
from mcfqmc.trial.step import Shape, Step
from mcfqmc.trial.vocabulary import Vocabulary

_UNWEIGHTED = 0.05  # the share of the basis's measure that all points have alike
_SUM_DEGREE = 12
_ROUNDING = 0.6  # of a contact's or a delta's range: √(r² + that²) about follows its wave
WIDEST = 120  # polynomials, for two particles


class Offers:
    """Without a vocabulary the terms are sums over pairs."""

    def __init__(self, shared: Shared, vocabulary: Vocabulary | None, level: int) -> None:
        self.shared, self.vocabulary, self.cores = shared, vocabulary, shared.cores
        self.hamiltonian, self.system = shared.cores.hamiltonian, shared.cores.hamiltonian.system
        self.width = min(32 + 5 * level, WIDEST) if self.system.size == 2 else 26
        self.tried: dict[int, float] = {}

    def note(self, terms: Words | Sums, gains: Array) -> None:
        """What each term gained, or would have: one that was passed over is offered less soon."""
        if self.vocabulary and isinstance(terms, Words):
            keys = self.vocabulary.keys(terms.words).tolist()
            self.tried |= dict(zip(keys, gains.tolist(), strict=True))

    def samples(self, points: Points, guide: TabledGuide) -> list[tuple[Array, Array]]:
        """For each kind of pair, some distances and their weights under the guide."""
        stride = (
            1
            if self.system.size == 2
            else len(points.positions) * len(self.system.pairs) // 40_000 | 1
        )
        positions = points.positions[::stride]
        logs = points.log_measure[::stride] + 2 * log_guide_at(guide, positions)
        weights, distances = np.exp(logs - logs.max()), self.system.distances(positions)
        weights = weights / weights.sum() + (self.system.size > 2) * _UNWEIGHTED / len(weights)
        kinds = [self.system.pairs_of(kind) for kind in range(len(self.system.kinds))]
        return [
            (distances[:, p].ravel(), np.repeat(weights, len(p)) / len(p) / weights.sum())
            for p in kinds
        ]

    def _envelopes(self, samples: list[tuple[Array, Array]], rest: Array) -> tuple[Array, Array]:
        """(kinds, n, parameters), and which of them differ enough from the trial's own u.

        Two lead toward the pair on its own, and the last keeps to where the two are close.
        """
        shapes = np.stack([-rest, -0.5 * rest, [core.close_rest for core in self.cores.kinds]], 1)
        used, sizes = np.zeros(shapes.shape[:2], bool), np.zeros(shapes.shape[:2])
        for kind, (r, weights) in enumerate(samples if self.system.size > 2 else ()):
            for n, shape in enumerate(shapes[kind]):
                w = self.cores.change(kind, shape, r)
                mean = weights @ w
                tighter = weights @ ((w - mean) * np.log(r)) < 0 and self.cores.falls(kind, shape)
                used[kind, n] = (
                    tighter and self.cores.binds[kind] and weights @ (w - mean) ** 2 > 0.3
                )
                sizes[kind, n] = w.max() + 0.5 * math.log(weights @ np.exp(2 * (w - w.max())))
            used[kind, -1] = True
        return np.concatenate([shapes, sizes[..., None]], axis=2), used

    def _maps(self, lengths: Array, form: Shape) -> Array:
        """(kinds, 4) as `basis.mapped` takes them."""
        cores, even = self.cores, self.hamiltonian.is_even
        usual = form.power / (1 + (even and form.power > 0)), even, 0.0
        maps = np.column_stack([lengths, np.full((len(lengths), 3), usual)])
        for kind in np.flatnonzero(cores.contacts * form.linear).tolist():
            maps[kind, 1:] = -1.0, False, _ROUNDING * cores.contacts[kind]
        for kind in np.flatnonzero(cores.deltas).tolist():
            length = min(lengths[kind], form.ratio * cores.kink(kind))
            maps[kind] = length, form.power, False, _ROUNDING * cores.deltas[kind]
        return maps

    def _recurrence(self, samples: list[tuple[Array, Array]], maps: Array, form: Shape) -> Array:
        flat = form.flat or (self.system.dimensions < 3 and not self.is_walled)
        flat &= not self.hamiltonian.is_even
        rows = [
            basis.recurrence(basis.mapped(r, row), weights, self.width, flat and not row[2:].any())
            for (r, weights), row in zip(samples, maps, strict=True)
        ]
        return np.array(rows)

    def _within(self, words: Array, used: Array) -> Array:
        """The words, less any envelope that is no longer in use."""
        usable, slots = np.column_stack([np.ones(len(used), bool), used]), words[:, 1:]
        is_kept = usable[self.system.pairs[:, 2], slots // self.width]
        return np.column_stack([words[:, 0], np.where(is_kept, slots, slots % self.width)])

    def _lengths(self, usual: Array, form: Shape) -> Array:
        """Of the maps. Around a halo the basis must still resolve the potential."""
        return np.asarray(form.ratio * usual * np.minimum(1, 2 * self.cores.lengths / usual) ** 0.6)

    def _is_tied(self, form: Shape, last: Step) -> bool:
        """Whether the last round's polynomials stay. Its terms and exponents suit only those."""
        is_same = form is last.shape or (form.exponents and form.has_basis_of(last.shape))
        return bool(is_same and self.system.size > 2)

    def _carried(
        self,
        vocabulary: Vocabulary,
        samples: list[tuple[Array, Array]],
        usual: Array,
        form: Shape,
        last: Step | None,
    ) -> tuple[Words, Array]:
        """The last round's words in this one's polynomials, and the envelopes that are in use."""
        old = last.trial.terms if last else None
        if last and isinstance(old, Words) and self._is_tied(form, last):
            return old, self._envelopes(samples, -old.envelopes[:, 0, :-1])[1]
        maps = self._maps(self._lengths(usual, form), form)
        envelopes, used = self._envelopes(samples, form.rest)
        words = (
            self._within(old.words, used) if isinstance(old, Words) else vocabulary.simplest[0][:0]
        )
        unit, seeds = float(np.exp(np.log(usual).mean())), vocabulary.orbits.seeds
        return Words(
            maps, self._recurrence(samples, maps, form), envelopes, unit, seeds, words
        ), used

    def terms(
        self, points: Points, guide: TabledGuide, count: int, form: Shape, last: Step | None
    ) -> Words | Sums:
        """Those kept so far and new ones, about `count` in all."""
        samples, vocabulary = self.samples(points, guide), self.vocabulary
        usual = np.array([math.exp(weights @ np.log(r)) for r, weights in samples])
        if vocabulary is None:
            sign = 1 if self.hamiltonian.is_even or self.is_walled else -1
            functions = [sign * n for n in range(1, _SUM_DEGREE + 1)]
            features = candidates(self.hamiltonian, functions, max(count - _SUM_DEGREE, 4))
            return Sums(float(np.exp(np.log(self._lengths(usual, form)).mean())), tuple(features))
        words = vocabulary.simplest[0]
        kept, used = self._carried(vocabulary, samples, usual, form, last)
        gains, shells = np.ones(len(words)), len(form.exponents.shells) if form.exponents else 0
        if self.system.size == 2:
            words = np.array(
                [(s, n) for n in range(self.width) for s in range(len(vocabulary.orbits.seeds))]
            )
        elif last and len(kept.words):
            words = np.vstack([kept.words, words])
            gains = np.append(last.gains, gains * np.median(last.gains))
        for _ in range(4 * (self.system.size > 2)):
            if (room := count - len(words)) > 0:
                new = vocabulary.proposals(words, gains, self.tried, room, self.width, used, shells)
                words, gains = (
                    np.vstack([words, new]),
                    np.append(gains, np.full(len(new), gains.min())),
                )
        return replace(kept, words=vocabulary.distinct(words))

    @property
    def walls(self) -> list[bool]:
        """For each kind of pair, whether it never meets."""
        return [core.is_walled for core in self.cores.kinds]

    @property
    def is_walled(self) -> bool:
        return all(self.walls)
