"""What the fault in a halo's width does to its observables.

That width costs almost no energy, and the walk is too short to mend it. If it is off by a share ε,
the energy is too high by about ε² times the binding. So the truncation sets a limit to ε.
"""

import math

from mcfqmc.analysis.derived import Resampled
from mcfqmc.analysis.energy import Energy
from mcfqmc.records import Plan
from mcfqmc.trial.slow import NEAR

_RADIUS_SHARE = 0.75  # of ε, as a standard error


def radius_doubt(plan: Plan, energy: Energy) -> float:
    """Relative. It is zero for a level that is no halo."""
    binding = plan.threshold.energy - energy.value
    if not 0 < binding < NEAR * plan.kinetic_energy:
        return 0.0
    left = energy.truncation - energy.floor
    return _RADIUS_SHARE * math.sqrt(min(left / binding, 1.0)) if left > 0 else 0.0


def widened(found: Resampled, plan: Plan, doubt: float) -> Resampled:
    """With that doubt in the systematic errors of the sizes, <V> and the spec's own observables."""

    def added(name: str) -> float:
        if name == "potential":  # the halo's own share of it
            return doubt * math.sqrt(abs(plan.gap) * plan.kinetic_energy)
        power = 2 * name.startswith(("radius_squared", "species/")) + name.startswith("measure/")
        return power * doubt * abs(float(found.values[name][0])) if power else 0.0

    errors = {name: math.hypot(own, added(name)) for name, own in found.systematic.items()}
    return found._replace(systematic=errors)
