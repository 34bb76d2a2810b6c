"""Each compiled kernel against a plain NumPy statement of it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

from mcfqmc.kernels import functions, residual
from mcfqmc.kernels.jit import kernel
from mcfqmc.kernels.layout import Guide, Work
from mcfqmc.kernels.pair_sum import green_sums
from mcfqmc.kernels.simd import aligned, from_lanes, lanes, to_lanes


def plain_green(r, dimensions):
    order = dimensions / 2 - 1
    return (2 * np.pi) ** (-dimensions / 2) * r**-order * special.kv(order, r)


@pytest.mark.parametrize("dimensions", [1, 2, 3, 6, 9, 17])
def test_pair_sum_is_the_plain_sum(dimensions):
    random = np.random.default_rng(dimensions)
    sources = 2 * random.normal(size=(301, dimensions))
    targets = (
        sources[:77] + random.normal(size=(77, dimensions)) * np.geomspace(0.1, 3, 77)[:, None]
    )
    weights = random.normal(size=(301, 2)) * [1e-30, 1e12]
    green = plain_green(np.linalg.norm(targets[:, None] - sources, axis=2), dimensions)
    difference = green_sums(targets, sources, weights) - green @ weights
    assert np.abs(difference / (green @ np.abs(weights))).max() < 1e-4


def test_green_function_in_nine_dimensions_is_the_papers():
    r = np.array([0.3, 1.0, 7.0])
    paper = (1 + 6 / r + 15 / r**2 + 15 / r**3) * np.exp(-r) / (2 * (2 * np.pi * r) ** 4)
    sums = green_sums(np.outer(r, np.eye(9)[0]), np.zeros((1, 9)), np.ones((1, 2)))
    assert sums[:, 0] == pytest.approx(paper, rel=2e-5)


@pytest.mark.parametrize("dimensions", [1, 2, 9, 17])
def test_a_target_on_top_of_a_source_takes_that_sources_weight(dimensions):
    sources = np.vstack([np.zeros(dimensions), np.full(dimensions, 40.0)])
    signed, absolute = green_sums(sources[:1], sources, np.array([[-1.0, 1.0], [1.0, 1.0]]))[0]
    assert signed / absolute == pytest.approx(-1, abs=1e-6)


def test_pair_sum_has_the_same_digits_on_threads():
    random = np.random.default_rng(0)
    arrays = random.normal(size=(1500, 9)), random.normal(size=(700, 9)), random.random((700, 2))
    with ThreadPoolExecutor(2) as threads:
        assert np.array_equal(green_sums(*arrays), green_sums(*arrays, threads.map))


@kernel
def _exp_and_log(given, out):
    for n in range(len(given)):
        lanes(out)[n, 0] = functions.exp(lanes(given)[n, 0])
        lanes(out)[n, 1] = functions.log(lanes(given)[n, 1])


def test_exp_and_log():
    given = np.column_stack([np.linspace(-690, 690, 1600), np.geomspace(1e-300, 1e300, 1600)])
    out = aligned(100, 2)
    _exp_and_log(to_lanes(given), out)
    expected = np.column_stack([np.exp(given[:, 0]), np.log(given[:, 1])])
    assert from_lanes(out) == pytest.approx(expected, rel=2e-13, abs=0)


@kernel
def _draw(stream, uniform, normal):
    for n in range(len(uniform)):
        lanes(uniform)[n] = functions.uniform(stream)
    functions.fill_normal(stream, normal)


def test_random_numbers_are_xoshiro256_plus_plus_and_normal():
    stream = functions.new_stream(np.random.SeedSequence(5))
    a, b, c, d = (int(word) for word in stream[:, 3])
    uniform, normal, mask = aligned(20), aligned(20_000), 2**64 - 1
    _draw(stream, uniform, normal)

    def rotated(word, by):
        return (word << by | word >> (64 - by)) & mask

    for drawn in uniform[:, 3]:
        assert drawn == 1 - ((rotated((a + d) & mask, 23) + a & mask) >> 12) / 2**52
        a, b, c, d = a ^ d ^ b, b ^ c ^ a, c ^ a ^ (b << 17 & mask), rotated(d ^ b, 45)
    assert stats.kstest(normal.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(normal.reshape(-1, 32).T) - np.eye(32)).max() < 0.05


@kernel
def _steps(guide, work, walk, now, stream, out):
    for n in range(len(out)):
        _, lanes(out)[n, 0] = residual._step(guide, 0.5, work, walk, now, stream)
        lanes(out)[n, 1] = lanes(work.position)[0]


@pytest.mark.parametrize("force", [0.0, 1.0, 50.0])
def test_a_step_samples_the_greens_function_with_bounded_weights_however_steep_the_guide(force):
    binding, empty = 2.0, np.zeros(0)
    guide = Guide(3, np.ones(1), np.zeros(1), empty, 1.0, empty, empty, empty)
    work = Work(*[aligned(4)] * len(Work._fields))._replace(position=aligned(3))
    walk = residual.Propagation(-binding, np.zeros(1), fast_rate=9.0, stiffness=1.0, freedom=3)
    now, out = aligned(6), aligned(20_000, 2)
    now[3] = force
    _steps(guide, work, walk, now, functions.new_stream(np.random.SeedSequence(1)), out)
    weight, x = from_lanes(out).T
    assert weight.max() * binding <= 2 / residual.FREE_SHARE
    for power, exact in enumerate([1 / binding, 0, 1 / binding**2]):
        assert abs(np.mean(weight * x**power) - exact) < 4 * stats.sem(weight * x**power)


@kernel
def _weighed_sum(table, weights, is_doubled):
    total = 0.0
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            total += table[row, column] * weights[0][row] * (column + weights[1])
    return total * (2 if is_doubled else 1)


@pytest.mark.parametrize("view", [np.s_[:, :], np.s_[::-2, 1:], np.s_[:0]])
@pytest.mark.parametrize("is_doubled", [False, np.True_])
def test_a_kernel_sees_its_arguments_as_python_does(view, is_doubled):
    table = np.random.default_rng(0).normal(size=(5, 4))[view]
    weights = np.arange(3, 3 + len(table), dtype=np.uint32), np.int32(-7)
    expected = weights[0] @ table @ (np.arange(table.shape[1]) - 7) * (1 + is_doubled)
    assert _weighed_sum(table, weights, is_doubled) == pytest.approx(expected, abs=1e-12)


def test_a_kernel_refuses_what_it_cannot_read():
    with pytest.raises(TypeError, match="cannot take a list"):
        _weighed_sum([[1.0]], (np.ones(1), 1), False)
