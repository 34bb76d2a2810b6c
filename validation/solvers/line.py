"""The ground state of three particles on a line, with smooth forces, on a grid of sinc functions.

Correlated Gaussians creep toward the narrow bond of two heavy nuclei, and then misjudge what is
left. Here each Jacobi axis grows, or gets finer, until the wave is nil at its ends in space and in
momentum. The error is what the last such change gained.
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.sparse.linalg import LinearOperator, eigsh

from validation.solvers.model import Answer, Array, Problem

_NIL, _GROWTH, _ROUNDS = 1e-11, 1.4, 20


def _ground(problem: Problem, reaches: Array, steps: Array) -> tuple[float, float, Array]:
    """E, ⟨T⟩ and the wave."""
    a, b, c = (each.mass for each in problem.particles)
    inverse_masses = 1 / a + 1 / b, 1 / (a + b) + 1 / c
    axes, kinetics = [], []
    for reach, step, inverse in zip(reaches, steps, inverse_masses, strict=True):
        half = int(reach / step)
        axes.append(step * np.arange(-half, half + 1))
        apart = np.arange(1, 2 * half + 1)
        row = np.append(np.pi**2 / 3, 2 * (-1.0) ** apart / apart**2)
        kinetics.append(problem.hbar2_over_m / 2 * inverse / step**2 * toeplitz(row))
    x, y = np.meshgrid(*axes, indexing="ij")
    distances = np.abs([x, y - x * b / (a + b), y + x * a / (a + b)])
    pairs, kinds = problem.kinds()
    potential = sum(pairs[kind].potential(r) for kind, r in zip(kinds, distances, strict=True))

    def applied(flat: Array) -> Array:
        wave = flat.reshape(x.shape)
        return (kinetics[0] @ wave + wave @ kinetics[1] + potential * wave).ravel()

    matrix = LinearOperator((x.size, x.size), applied, dtype=float)
    (energy,), wave = eigsh(matrix, 1, which="SA", v0=np.ones(x.size), ncv=60, tol=1e-12)
    wave = wave.reshape(x.shape)
    return float(energy), float(energy - np.sum(potential * wave**2)), wave


def _is_cut(wave: Array) -> Array:
    """For each axis, whether its outer tenth holds any of the wave."""
    density = np.abs(wave) ** 2 / np.sum(np.abs(wave) ** 2)
    lines = density.sum(axis=1), density.sum(axis=0)
    return np.array([each[: 1 + len(each) // 20].sum() > _NIL for each in lines])


def solve(problem: Problem) -> Answer:
    reaches, steps, before = np.full(2, 4 * problem.length), np.full(2, problem.length / 4), np.inf
    for _ in range(_ROUNDS):
        energy, kinetic, wave = _ground(problem, reaches, steps)
        is_short, is_coarse = _is_cut(wave), _is_cut(np.fft.fftshift(np.fft.fft2(wave)))
        if np.isfinite(before) and not (is_short.any() or is_coarse.any()):
            return Answer(energy, abs(energy - before) + 1e-9 * abs(energy), "sinc grid", kinetic)
        reaches[is_short] *= _GROWTH
        steps[is_coarse | (not (is_short.any() or is_coarse.any()))] /= _GROWTH
        before = energy
    raise ArithmeticError("the grid has not settled")
