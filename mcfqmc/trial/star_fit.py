"""Newton steps in the parameters of S, which is held in check on `trial.probes`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.records import Stars
from mcfqmc.streams import Spread
from mcfqmc.trial import probes, stars
from mcfqmc.trial.newton import Slopes
from mcfqmc.trial.points import Points
from mcfqmc.trial.solved import AnyModel

_MOST_TIGHTENINGS, _MOST_RELIEF = 8, 1e4


@dataclass(frozen=True, eq=False)
class StarFit:
    """`model_with` gives the trial function that has a certain S."""

    model_with: Callable[[Stars], AnyModel]
    stiffness: float
    guide_logs: Array  # (probes,) ln ψ without S
    functions: Array  # (parameters, probes) what each multiplies in S
    cores: Array  # (probes,) a three-body repulsion, whose hole only S can dig
    is_charged: Array  # (probes,) whether S pays for its size there, and not only for a rise
    spread: Spread

    @classmethod
    def around(
        cls,
        model_with: Callable[[Stars], AnyModel],
        blank: Stars,
        usual: Array,
        stiffness: float,
        spread: Spread,
        may_collapse: bool = False,
    ) -> "StarFit":
        """With a probe for each of the `usual` positions, and another if they `may_collapse`."""
        model, places = model_with(blank), probes.stretched_or_torn(usual)
        if may_collapse:
            places = np.concatenate([places, probes.collapsed(usual)])
        is_charged = np.arange(len(places)) < len(usual)
        values, changes = model.star_changes(places)
        cores = model.hamiltonian.triple_potential(model.system.distances(places)).clip(0)
        functions = changes[0, ~stars.is_tail(blank)]
        return cls(model_with, stiffness, values.log_guide, functions, cores, is_charged, spread)

    def slopes(self, now: Stars, points: Points) -> Slopes:
        return Slopes.on(self.model_with(now), points, self.spread).only(~stars.is_tail(now))

    def _on_probes(self, now: Stars, slopes: Slopes) -> tuple[Array, Array]:
        """The functions over their means, and how far ln ψ lies below its own."""
        usual = slopes.level - slopes.means @ stars.parameters(now) + now.mean
        return self.functions - slopes.means[:, None], np.maximum(usual - self.guide_logs, 0)

    def is_wild(self, now: Stars, slopes: Slopes) -> bool:
        """Whether S undoes all of ψ's fall somewhere. It is for probes that no step has seen."""
        excess, falls = self._on_probes(now, slopes)
        return bool(np.any(stars.parameters(now) @ excess > 2 * probes.RISE + falls))

    def stepped(self, now: Stars, slopes: Slopes, softness: float) -> Stars:
        numbers = stars.parameters(now)
        return self._held(now, slopes, lambda held: numbers + slopes.step(numbers, held, softness))

    def matched(self, blank: Stars, positions: Array) -> Stars:
        """The S with which χ² is most like the density of those points, in its slopes.

        That is Hyvärinen's score matching. The mean of each L B must vanish, and is linear in S.
        """

        def images(changes: Array) -> Array:
            return np.asarray(changes[1].mean(axis=1)[~stars.is_tail(blank)])

        model = self.model_with(blank)
        values, changes = model.star_changes(positions)
        start = images(changes)
        moved = (self.model_with(stars.with_parameters(blank, e)) for e in np.eye(len(start)))
        matrix = np.array([images(each.star_changes(positions)[1]) for each in moved]) - start
        slopes = self.slopes(blank, Points(positions, -2 * values.log_guide))
        weight = slopes.scale / model.forces.kinetic
        return self._held(
            blank, slopes, lambda held: -np.linalg.lstsq(matrix + weight * held, start)[0]
        )

    def _held(self, now: Stars, slopes: Slopes, solve: Callable[[Array], Array]) -> Stars:
        """What `solve` gives for a stiffness that keeps S down on every probe; or else `now`."""
        excess, falls = self._on_probes(now, slopes)
        # The stiffness falls with the variance, so that it never limits a good function.
        share = self.stiffness * min(slopes.state.spread / slopes.scale, 1.0) ** 2
        usual = share / self.is_charged.sum() / (3 + np.minimum(falls, 10)) ** 2
        charges = self.is_charged * usual / np.fmin(1 + self.cores / slopes.kinetic, _MOST_RELIEF)
        for _ in range(_MOST_TIGHTENINGS):
            new = solve((excess * charges) @ excess.T)
            if not (is_high := new @ excess > probes.allowed_rise(falls)).any():
                return replace(stars.with_parameters(now, new), mean=float(new @ slopes.means))
            charges = np.where(is_high, 30 * np.maximum(charges, usual), 1.5 * charges)
        return now
