"""Many bosons: three-body cores, the thresholds of mixtures, and excited levels."""

import math

import h5py
import numpy as np
import pytest

from mcfqmc.memo import forgetful
from mcfqmc.trial.clusters import Clusters
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.growth import Growth
from mcfqmc.trial.searches import best_search, solved_search
from mcfqmc.trial.settling import settled
from mcfqmc.trial.shaping import first_shape
from mcfqmc.trial.solution import Effort
from mcfqmc.trial.solved import Shared
from mcfqmc.trial.thresholds import Thresholds
from tests.helpers import assert_energy, bosons, gaussian, hamiltonian_of, solved


def droplet(count, pair, core, hbar2_over_m=1.0):
    system = {"particles": count, "hbar2_over_m": hbar2_over_m}
    return {"system": system, "potential": [gaussian(*pair), gaussian(*core, acts_on="triples")]}


def soft_helium(count, core):
    return droplet(count, (-1.227, 10.03), core, 43.281307)


def test_six_soft_helium_atoms():
    """Gattobigio, Kievsky and Viviani, arXiv:1106.3853; the value is not checked at its source."""
    result = solved(soft_helium(6, (0.422, 14 * math.sqrt(0.75))), target_error=1e-4)
    assert_energy(result, -2.3389, 1e-4, 5e-5)
    assert result.warnings == []


def test_ten_with_a_strong_three_body_core():
    """Diffusion gives the value. Without its crowded forms S leaves a spread of 0.58."""
    result = solved(soft_helium(10, (18.314, 6.928)), target_error=0.003)
    assert_energy(result, -3.976, 0.003, 0.023)
    assert result.warnings == []
    with h5py.File("run.h5") as file:
        assert file["parts/0/plan"].attrs["spread"] < 0.2


def test_the_solved_pair_starts_at_the_size_that_a_three_body_core_sets():
    """From a pair's own size the search stays far above zero. The free walk gives -10.82."""
    hamiltonian = hamiltonian_of(soft_helium(17, (18.314, 6.928)))
    growth = Growth(Shared(Cores(hamiltonian), map), None, 0, 0.0, map, forgetful, "")
    first = settled(growth, 40, first_shape(growth, 40), math.inf, rounds=1)
    assert -11.5 < first.state.energy < -8


def test_a_large_soft_drop_is_no_halo_though_one_particle_takes_little():
    found = best_search(hamiltonian_of(bosons(24)), 0, -3740.0, map, forgetful).rough
    assert found.model.trial.stars
    assert found.state.energy < -4110


def mixture_threshold(monkeypatch, energy_of):
    """Of five and five that repel their like, with made-up clusters; and how many were solved."""
    asked = set()

    def solve(_, wanted, *__):
        cluster = wanted.cluster
        counts = dict(zip(cluster.names, cluster.counts, strict=True))
        asked.add(key := (counts.get("a", 0), counts.get("b", 0)))
        return {"level": np.array([energy_of(*key) or math.inf, 1e-4, 1.0])}

    monkeypatch.setattr(Clusters, "_solve", solve)
    particles = [{"name": name, "count": 5} for name in "ab"]
    terms = [gaussian(v, 1.0, between=list(n)) for v, n in ((-3, "ab"), (2, "aa"), (2, "bb"))]
    spec = {"system": {"particles": particles, "hbar2_over_m": 1}, "potential": terms}
    return Thresholds(hamiltonian_of(spec), map, forgetful).lowest().energy, len(asked)


def test_a_liquid_mixture_needs_few_of_its_clusters(monkeypatch):
    energy, count = mixture_threshold(monkeypatch, lambda a, b: -a * b)
    assert energy == -20
    assert count < 16


def test_one_that_is_a_gas_of_small_clusters_needs_them_all(monkeypatch):
    """Each large cluster seems to lie a little above its fragments, as a rough search finds it."""

    def energy_of(a, b):
        return {(1, 1): -1.0, (2, 1): -2.0, (1, 2): -2.0}.get((a, b), -0.55 * (a + b) * bool(a * b))

    assert mixture_threshold(monkeypatch, energy_of)[0] == pytest.approx(-6.2)


def test_a_drop_may_lie_above_a_gas_of_one_favoured_cluster(monkeypatch):
    """Made-up energies, in which twelve lose one particle far more easily than they halve."""

    def solve(_, wanted, *__):
        cluster = wanted.cluster
        energy = -5.0 if cluster.size == 4 else -0.1 * cluster.size**2
        return {"level": np.array([energy, 1e-4, 1.0])}

    monkeypatch.setattr(Clusters, "_solve", solve)
    hamiltonian = hamiltonian_of(droplet(12, (-3.2, 1.0), (1.0, 2.0)))
    assert Thresholds(hamiltonian, map, forgetful).lowest().energy == pytest.approx(-15)


def test_a_search_that_has_spent_its_effort_is_not_asked_for_more():
    search = solved_search(hamiltonian_of(bosons(3)), 0, -0.546, map, forgetful)
    assert search.refined(Effort(1e-6, 0.0)).is_final
    search = solved_search(hamiltonian_of(bosons(3)), 0, -0.546, map, forgetful)
    assert not search.refined(Effort.toward(0.1)).is_final


@pytest.mark.slow
def test_an_excited_level_takes_the_lowest_one_s_stars():
    """With springs and 1/r² the breathing level lies exactly 2ħω above the lowest."""
    terms = [{"form": "power", "strength": v, "power": n} for v, n in ((1 / 12, 2), (6.0, -2))]
    spec = {"system": {"particles": 6, "hbar2_over_m": 1}, "potential": terms}
    lowest = solved(spec, target_error=0.001)
    result = solved(spec, target_error=0.001, state=1)
    assert_energy(result, lowest.energy + 2, 0.002, lowest.error)
    with h5py.File("run.h5") as file:
        assert "stars" in file["parts/0/plan/trial/exponents"]
