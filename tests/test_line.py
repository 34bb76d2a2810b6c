"""Particles on a line that cannot pass each other."""

import pytest

from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.line import _reversal
from mcfqmc.spec.load import load_spec
from tests.helpers import FEW_SEEDS, assert_energy, solved
from validation.solvers import springs
from validation.solvers.model import Group

TRAP = {"form": "power", "power": 2, "strength": 0.5, "acts_on": "particles"}
CALOGERO = {"form": "power", "power": -2, "strength": 2.0}


def fermions(count, spin, *potential, **keys):
    species = {"name": "f", "count": count, "statistics": "fermion", "total_spin": spin}
    system = {"dimensions": 1, "hbar2_over_m": 1, "particles": [species]}
    return {"system": system, "potential": list(potential), **keys}


def symmetry_of(spec):
    symmetry = Hamiltonian.from_spec(load_spec(spec).spec).system.symmetry
    return symmetry.spins[0], symmetry.parity


@pytest.mark.parametrize("count", range(2, 7))
def test_the_reversal_has_the_character_that_counting_gives(count):
    for spin in (count / 2 - n for n in range(count // 2 + 1)):
        cycles = (1,) * count, (1,) * (count % 2) + (2,) * (count // 2)
        expected = tuple(springs._character(Group("f", count, 1.0, spin), c) for c in cycles)
        assert _reversal(count, spin) == expected


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        (fermions(3, 1.5, CALOGERO, TRAP, state=2), (None, -1)),
        (fermions(4, 2, {"form": "coulomb", "strength": 1}, TRAP), (None, 1)),
        (fermions(4, 0, CALOGERO, TRAP, parity="odd"), (None, -1)),
        (fermions(3, 0.5, CALOGERO, TRAP, parity="odd"), (None, 1)),
        (fermions(3, 0.5, CALOGERO, TRAP, state=1), (0.5, 1)),  # levels of both parities count
        (fermions(3, 1.5, CALOGERO | {"power": -0.5}, TRAP), (1.5, 1)),  # they can pass
    ],
)
def test_only_a_system_with_the_same_level_takes_the_place(spec, expected):
    assert symmetry_of(spec) == expected


def test_calogeros_fermions_keep_their_own_quantum_numbers():
    result = solved(fermions(3, 1.5, CALOGERO, TRAP, parity="odd"), target_error=0.003, **FEW_SEEDS)
    assert_energy(result, 1.5 + 2 * 3, 0.005)
    assert (result.parity, result.warnings) == ("odd", [])
    assert "fermions" in result.solved
