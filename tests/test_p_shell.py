"""Five and six nucleons: the choice of L and S, and the spaces that their operators act in."""

from types import SimpleNamespace

import numpy as np
import pytest

from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.spin import OPERATORS
from mcfqmc.records import SolvedTrial, Words
from mcfqmc.spec import load_spec
from mcfqmc.trial.contest import Contest
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.linear import State
from mcfqmc.trial.solution import Effort, Solution
from mcfqmc.trial.structures import every_structure
from tests.helpers import assert_energy, nucleus, solved


def hamiltonian_of(*arguments):
    return Hamiltonian.from_spec(load_spec(nucleus(*arguments)).spec)


@pytest.mark.parametrize(
    ("energies", "contested"), [((-30, -34), 0), ((-33.7, -34), 0), ((-33.95, -34), 0.05)]
)
def test_the_lowest_wave_wins_and_a_close_one_leaves_a_doubt(energies, contested):
    model, bars = SimpleNamespace(hamiltonian=hamiltonian_of(1, 2)), []

    def search(waves, bar):
        bars.append(bar)

        def measured(error):
            state = State(np.ones(1), energies[waves[0][0]], error, 0.0, np.full(10**4, 1e-4))
            return Solution(model, [state], np.inf, 80.0)

        return SimpleNamespace(
            refined=lambda _: measured(0.2), on_many_points=lambda _: measured(0.05)
        )

    found = Contest([(0, 1.0), (1, 0.0)], search, np.inf).refined(Effort())
    assert (found.state.energy, found.contested) == pytest.approx((-34, contested))
    assert bars == pytest.approx([np.inf, energies[0] + 0.4])


@pytest.mark.parametrize("angular", [0, 2])
def test_a_file_s_wave_is_held_against_those_that_it_lacks(angular):
    hamiltonian, energies = hamiltonian_of(3, 3), {0: -66.4, 2: -65.9}

    def found(wave):
        words = Words(*[None] * 4, (next(every_structure(hamiltonian, wave)),), None)
        trial = SolvedTrial(*[None] * 4, words, np.ones(1))
        model = SimpleNamespace(hamiltonian=hamiltonian, system=hamiltonian.system, trial=trial)
        state = State(np.ones(1), energies[wave[0]], 0.05, 0.0, np.full(10**4, 1e-4))
        return Solution(model, [state], np.inf, 130.0)

    def search(waves, _):
        assert waves != [(angular, 1.0)]
        return SimpleNamespace(refined=lambda _: found(waves[0]), on_many_points=lambda each: each)

    contest = Contest([(0, 1.0), (2, 1.0)], search, np.inf)
    assert contest.against(found((angular, 1.0))) == pytest.approx(0.6 if angular else 0)


def test_the_trial_has_a_small_space_that_exchanges_keep():
    """Spin 1 of six has nine states, and isospin 0 has five."""
    sector = hamiltonian_of(3, 3).sector
    basis = sector.subspace([1.0])
    assert basis.T @ basis == pytest.approx(np.eye(45))
    for name in ("spin_exchange", "isospin_exchange"):
        moved = sector.matrix(OPERATORS[name], (1, 4)) @ basis
        assert basis @ (basis.T @ moved) == pytest.approx(moved)


@pytest.mark.parametrize("problem", [(2, 3), (1, 2, "av8p")])
def test_the_walk_s_summed_potential_is_the_same_matrix(problem):
    cores = Cores(hamiltonian_of(*problem))
    forces, summed, random = cores.forces, cores.summed, np.random.default_rng(0)
    first = len(forces.local.couplings)
    couplings = random.normal(size=first + len(forces.moving.couplings))
    vector = random.normal(size=forces.components)

    def times(matrix, *factors):
        terms = matrix.weights * np.prod(
            [f[matrix.entries[:, n]] for n, f in enumerate(factors)], 0
        )
        return np.diff(np.append(0, np.cumsum(terms))[matrix.starts])

    sums = times(summed.sums, couplings)
    assert times(summed.local, vector, sums) == pytest.approx(
        times(forces.local, vector, couplings)
    )
    moved = times(forces.moving, vector, couplings[first:])
    assert times(summed.moving, vector, sums) == pytest.approx(moved)
    assert len(summed.local.weights) < 0.6 * len(forces.local.weights)


@pytest.mark.slow
def test_lithium_6_is_its_s_wave():
    """The D wave of the same J lies above α + d, at -32.1 MeV. -34.59 is an upper bound."""
    result = solved(nucleus(3, 3), target_error=0.5, observables=False)
    assert_energy(result, -34.8, 0.75, 0.1)
