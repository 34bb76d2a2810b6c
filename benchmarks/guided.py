"""The cost of one step of the guided walk, for drops of helium and for nuclei.

A step moves all particles, evaluates the optimiser's first trial function, and advances the fields
of a fraction of depth 7. For a drop that function has the exponent S, as the walk's own has.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import in_turn
from mcfqmc.kernels.simd import LANES, to_lanes
from mcfqmc.memo import forgetful
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.records import Guiding
from mcfqmc.spec import load_spec
from mcfqmc.trial.searches import solved_search
from mcfqmc.walks.paths import Chain, follow, memory
from validation import catalogue
from validation.common import heading, row

DEPTH, STEPS = 7, 200
SPECS = {f"⁴He × {count}": catalogue.helium(count) for count in (10, 20)} | {
    f"{name}, {force}": catalogue.nucleus(protons, 2, [{"preset": force, "coulomb": False}])
    for name, protons in (("³H", 1), ("⁴He", 2))
    for force in ("av4p", "av8p")
}


def stepping(spec):
    hamiltonian = Hamiltonian.from_spec(load_spec(spec).spec)
    step = solved_search(hamiltonian, 0, 0.0, map, forgetful).rough
    start = to_lanes(step.test.positions[:LANES].reshape(LANES, -1))[0]
    time_step = 0.01 / step.kinetic
    guiding = Guiding(2 * memory(DEPTH) / (STEPS * time_step), time_step, STEPS // 2, 1, 1)
    chain = Chain.at(step.model, start, np.random.SeedSequence(1))
    grid = step.state.energy + np.array([-1e-3, 0, 1e-3])
    return lambda: follow(chain, guiding, grid, DEPTH, 0, np.random.default_rng(1))


def main():
    seconds = in_turn({name: stepping(spec) for name, spec in SPECS.items()})
    heading("System", "µs a step", "Over the row above")
    for number, (name, each) in enumerate(seconds.items()):
        ratio = f"{each / list(seconds.values())[number - 1]:.1f}" * (number % 2)
        row(name, f"{each / STEPS / LANES * 1e6:.1f}", ratio)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
