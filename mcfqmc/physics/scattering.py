"""The scattering length a and the effective range r₀ in k cot δ = -1/a + r₀ k²/2 + …

Both come from the solution at zero energy. With u = r R of the s wave tending to the line
φ = 1 - r/a, and w that of a d wave coupled to it, r₀ = 2 ∫ (φ² - u² - w²) dr. For coupled waves, δ
is the eigenphase that becomes the s wave's.
"""

import math
from dataclasses import dataclass

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.channels import Block, Channels
from mcfqmc.physics.elements import VALUES, Mesh, slopes
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.survey import Survey

_OCTAVES = 50  # of the mesh beyond the force's range; r₀ of a 1/r⁶ tail converges only as 1/r


@dataclass(frozen=True)
class Scattering:
    """None for what does not exist: a needs V to fall faster than 1/r³, and r₀ than 1/r⁵."""

    length: float | None = None
    effective_range: float | None = None


def scattering(channels: Channels) -> Scattering:
    """Of the s wave, at the energy of the potential's limit."""
    if channels.angular[0] != 0 or not math.isfinite(channels.limit):
        return Scattering()
    frame = Survey(channels.envelope()).frame(channels.limit)
    edges = np.union1d(frame.edges[frame.edges < 2.0**_OCTAVES], 2.0 ** np.arange(_OCTAVES + 1))
    mesh = Mesh(frame, edges[edges >= frame.edges[0]])
    if _coupling(Block(channels, mesh))[-1] > 1e-6:
        return Scattering()
    mesh = channels.resolve(mesh)
    while True:
        block = Block(channels, mesh)
        last = np.eye(block.size)[0] / mesh.edges[-1] ** frame.power
        u = block.solve(0.0, np.zeros((block.size, 1)), last)
        size = np.sum(mesh.slope_weights[:, None] * slopes(u) ** 2 / mesh.r[:, None].clip(1) ** 2)
        size += abs(block.mean(np.abs(block.v), u))
        rough = block.roughness(u, 0.0) / mesh.edges[1:].clip(1) ** 2 > 1e-20 * size + 1e-28
        if (finer := mesh.split(mesh.too_wide(0.0) | rough)) is mesh:
            return _from_solution(block, u)
        mesh = finer


def lowest_channels(hamiltonian: Hamiltonian) -> Channels:
    """Those of two nucleons with a given J; for any other pair, the s wave."""
    kinetic = hamiltonian.system.pair_kinetic(0)
    if hamiltonian.pair_state:
        return hamiltonian.pair_state.channels(hamiltonian.terms, kinetic)
    problem = hamiltonian.radial_problem()
    return Channels(lambda r: problem.potential(r)[None, None], kinetic, (0,), problem.limit)


def of_pair(hamiltonian: Hamiltonian) -> Scattering:
    system = hamiltonian.system
    lacks_s_wave = not system.nucleons and not system.is_exchange_even
    if system.dimensions < 3 or system.trapped or lacks_s_wave:
        return Scattering()
    try:
        return scattering(lowest_channels(hamiltonian))
    except ValueError:  # the s wave falls to the centre, though the wave that is solved does not
        return Scattering()


def _coupling(block: Block) -> Array:
    """The largest r² |V| / kinetic on each element."""
    return np.abs(block.v * block.mesh.r[:, None, None] ** 2).max(axis=(1, 2, 3))


def _from_solution(block: Block, u: Array) -> Scattering:
    mesh, power = block.mesh, block.mesh.frame.power
    r, dr = mesh.r, mesh.weights / mesh.r ** (2 + 2 * power)
    waves = (u @ VALUES) * r[:, None] ** (1 + power)
    # The line is matched where V has become weak. Beyond, φ - u is found from u'' = V u, since
    # the difference itself would be lost in rounding.
    strong = (_coupling(block) > 0.1) | (mesh.edges[1:] <= 1)
    tail = np.arange(len(r)) > (match := np.flatnonzero(strong)[-1])
    bend = np.sum(block.v[:, 0] * waves, axis=1) * tail[:, None]
    edge, value = mesh.edges[match + 1], u[match, :, 1]
    rise = (block.fluxes(0.0)[match] @ value)[0] / edge ** (1 + power)
    rise += (1 + power) * edge**power * value[0]
    slope = rise + np.sum(dr * bend)
    moments = np.sum(dr * r * bend, axis=1)
    start = edge ** (1 + power) * value[0] - edge * rise - moments.sum()
    far = mesh.edges[1:] > 2.0 ** (_OCTAVES - 1)
    if abs(moments[far].sum()) > 1e-7 * np.abs(moments).sum():
        return Scattering()
    length = float(-start / slope * mesh.length)
    if abs(start) < 1e-12 * abs(slope):
        return Scattering(length + 0.0)
    line, gap = start + slope * r, r * mesh.beyond(bend) - mesh.beyond(r * bend)
    outer = np.sum(dr * gap * (2 * line - gap), axis=1) * tail
    if abs(outer[far].sum()) > 1e-7 * np.abs(outer).sum():
        return Scattering(length)
    inner = edge * (start**2 + start * slope * edge + (slope * edge) ** 2 / 3)
    inner -= np.sum((dr * waves[:, 0] ** 2)[~tail]) + np.sum(dr[:, None] * waves[:, 1:] ** 2)
    return Scattering(length, float(2 * (inner + outer.sum()) / start**2 * mesh.length))
