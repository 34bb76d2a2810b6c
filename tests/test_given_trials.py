"""A trial function on the solved pair, from a file that was made for another problem."""

import numpy as np
import pytest

from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.spec import load_spec
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.pair import LINEAR
from mcfqmc.trial.search import SolvedSearch
from tests.helpers import FEW_SEEDS, assert_energy, bosons, invoke, solved, write_spec
from validation import catalogue


def cores_of(spec):
    return Cores(Hamiltonian.from_spec(load_spec(spec).spec))


def test_a_carried_rest_keeps_the_tail_though_the_pair_s_own_is_far_longer():
    light, heavy = (
        cores_of(bosons(3) | {"system": {"particles": 3, "hbar2_over_m": each}})
        for each in (41.47, 35.0)
    )
    assert light.kinds[0].decay[0] < 0.6 * heavy.kinds[0].decay[0]
    rest = heavy.start()
    rest[0, LINEAR - 4 : LINEAR + 1] = 0.7 * heavy.kinds[0].decay[0]

    def slopes(cores, rest):
        core = cores.kinds[0]
        return np.interp([30, 100, 1000], core.r, core.table(rest[0])[1] * core.r)

    assert slopes(light, rest)[-1] > 0
    assert slopes(light, light.carried(rest, heavy)) == pytest.approx(slopes(heavy, rest), rel=0.05)
    assert heavy.carried(rest, heavy).tolist() == rest.tolist()


def test_a_good_file_spares_the_search(monkeypatch):
    case = catalogue.cases()["cores: neon3 state=0"]
    spec = case.spec | FEW_SEEDS | {"target_error": 0.01}
    tight = write_spec(spec | {"target_error": 2e-6})
    assert invoke("optimize", tight, "-o", "trial.h5").exit_code == 0
    monkeypatch.setattr(SolvedSearch, "refined", None)
    monkeypatch.setattr("mcfqmc.trial.searches.is_clear", lambda *_: False)
    assert_energy(solved(spec, trial={"file": "trial.h5"}), case.reference.energy, 0.015, 1e-4)
