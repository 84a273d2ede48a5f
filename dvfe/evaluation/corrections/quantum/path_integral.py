"""The nuclei's quantum free energy in U, as an integral over the strength x of ħ²/m.

With the W and A of `ring_polymers.py`, and G = ΔF/k_B T,

    G = ∫ ⟨A⟩ dx/x,        ∂G/∂ln V = ∫ [⟨∂A⟩ - Cov(A, ∂W)] dx/x,
    ΔE/k_B T = ⟨A⟩ + ∫ [⟨A⟩ - Cov(A, W)] dx/x.

Each integrand is smooth, and is sampled at four Gauss-Legendre nodes between 0 and 1. The cubic
through them serves any heavier isotope too. Their noise shrinks with G itself.
"""

import math
from typing import Any

import numpy as np
import tensorflow as tf
from numpy.polynomial import Polynomial

from dvfe.devices.streams import Stream, seed_from
from dvfe.devices.trees import Rows
from dvfe.evaluation.corrections.nuclear_size.cell_sizes import BATCH, MOVES, Samples, with_rows
from dvfe.evaluation.corrections.quantum.ring_polymers import RingChains
from dvfe.io.signals import Pause
from dvfe.physics.rigid_stretch import quiet_shifts
from dvfe.physics.system import System
from dvfe.sampling.boltzmann import (
    SETTLING_MOVES,
    States,
    check_finite,
    starting_width,
    states_of,
    volume_slope,
    width_factor,
)

_NODES = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2
_STRETCH_HARTREE = 0.02  # ħω of H₂
_BEAD_SHARE, _LEAST_BEADS, _MOST_BEADS = 0.02, 4, 64  # the first is the `bead_error` to reach
_ATOMS, _LEAST_CHAINS, _MOST_CHAINS = 512, 16, 32
_SETTLING, _THRIFTY_MOVES = 4, 8  # stretches, and the moves of a short one


class PathIntegral:
    """Rings in U, of the weights `vector`, at the size and the state of `system`.

    If `thrifty`, they are the fewest that give an error, and settle briefly.
    """

    def __init__(
        self, chains: RingChains, vector: np.ndarray, system: System, thrifty: bool = False
    ) -> None:
        self._chains, self._system, self._replicas = chains, system, chains.replicas
        self._vector, key = self._replicas.placed(vector), f"{chains.key} {system.is_dilute}"
        self._program = self._replicas.program(self._moved_and_measured, chains.key and key)
        self._most = _LEAST_CHAINS if thrifty else _MOST_CHAINS
        self._settling_moves = _THRIFTY_MOVES if thrifty else SETTLING_MOVES

    def settled(self, nuclei: np.ndarray, random: np.random.Generator, pause: Pause) -> Samples:
        """Around some of the classical `nuclei` `[W, N, 3]`."""
        system, unit = self._system, math.lcm(len(_NODES), self._chains.replicas.count)
        count = unit * math.ceil(np.clip(_ATOMS / system.n, _LEAST_CHAINS, self._most) / unit)
        x: Any = self._chains.free_rings(
            np.resize(random.permutation(nuclei), (count, system.n, 3)), random
        )
        width = starting_width(system.n, system.kt)
        for _ in range(_SETTLING):
            pause()
            x, acceptance, _ = self._run(x, count, width, self._settling_moves, random)
            width *= width_factor(acceptance)
        return {"positions": self._replicas.fetched(x), "width": np.array(width)}

    def with_batch(self, samples: Samples, random: np.random.Generator, pause: Pause) -> Samples:
        """Adds A and W, and their slopes in ln V."""
        x, width, rows = samples["positions"], float(samples["width"]), []
        for _ in range(BATCH):
            pause()
            x, _, row = self._run(x, len(samples["positions"]), width, MOVES, random)
            rows.append(row)
        return with_rows(samples, rows) | {"positions": self._replicas.fetched(x)}

    def _run(
        self, x: Any, count: int, width: float, moves: int, random: np.random.Generator
    ) -> tuple[Any, np.ndarray, dict[str, np.ndarray]]:
        """The `count` rings, still on the replicas; their acceptances; and a row of each series."""
        rows = Rows((x, states_of(self._system, count), np.resize(_NODES, count)))
        x, *figures = self._program(self._vector, rows, width, moves, seed_from(random))
        acceptance, row = self._replicas.fetched(figures)
        check_finite(row["action"])
        return x, acceptance, row

    def _moved_and_measured(
        self, vector: tf.Tensor, rows: Any, width: tf.Tensor, moves: tf.Tensor, seed: tf.Tensor
    ) -> Rows:
        (x, states, strengths), system = rows, self._system
        stream = Stream.of(seed, 0, x.shape[0])
        rings = self._chains.moved(vector, x, states, strengths, width, moves, stream)
        centroids, modes = rings.coordinates[:, 0], rings.coordinates[:, 1:]
        shifts = quiet_shifts(centroids, system.composition.box(states.rs[0]), system.is_dilute)

        def stretched(stretch: float) -> tf.Tensor:
            x = tf.concat([shifts.moved(centroids, stretch)[:, None] * stretch, modes], axis=1)
            wider = States(states.rs * stretch, states.kt)
            there = self._chains.moved(vector, x, wider, strengths, width, 0, stream)
            return tf.stack([there.virial, there.action - shifts.log_jacobian(stretch)])

        row = {"virial": rings.virial, "action": rings.action}
        row["virial_slope"], row["action_slope"] = tf.unstack(volume_slope(stretched))
        return Rows((rings.coordinates, rings.acceptance, row))


def quantum_terms(samples: Samples, strength: float, kept: np.ndarray) -> np.ndarray:
    """G, ΔE/k_B T, ∂G/∂ln V and the term of G in ħ², of the cell, from the `kept` chains `[W]`."""
    integrands = []
    for index, node in enumerate(_NODES):
        own = kept & (np.arange(len(kept)) % len(_NODES) == index)
        names = ("virial", "virial_slope", "action", "action_slope")
        virial, slope, *others = (samples[name][:, own].ravel() for name in names)
        of_heat, of_volume = np.cov(virial, others)[0, 1:]
        integrands.append(np.array([virial.mean(), -of_heat, slope.mean() - of_volume]) / node)
    cubics = [
        Polynomial(x) for x in np.linalg.solve(np.vander(_NODES, increasing=True), integrands).T
    ]
    free_energy, heat, volume = (x.integ()(strength) for x in cubics)
    kinetic, first_order = strength * cubics[0](np.array([strength, 0]))
    return np.array([free_energy, kinetic + free_energy + heat, volume, first_order])


def bead_count(system: System) -> int:
    """A power of two, so that few kernels serve all states."""
    beads = _LEAST_BEADS
    while beads < _MOST_BEADS and bead_error(system, beads) > _BEAD_SHARE:
        beads *= 2
    return beads


def bead_error(system: System, beads: int) -> float:
    """The share of G that `mode_matrix` misses, for a bond or a nucleus in its ion sphere."""
    coupling = np.sum(system.composition.charges**2 / system.composition.masses)
    frequency = max(_STRETCH_HARTREE, math.sqrt(4 * math.pi / 3 * coupling / system.box**3))
    return (frequency / (beads * system.kt)) ** 2 / 10
