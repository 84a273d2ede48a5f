"""Ancestral sampling: protons from p(S), then electrons from |ψ_S(R)|²."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import tensorflow as tf

from dvfe.devices.replicas import Replicas
from dvfe.layers.chunks import Chunked, chunk_size
from dvfe.layers.weights import Weights
from dvfe.physics.cell import squared_distances, wrap
from dvfe.sampling.hydrogen import Hydrogen
from dvfe.sampling.langevin import ChainResult, adapted_width, langevin_chain
from dvfe.sampling.walkers import Walkers

Vectors = Mapping[str, np.ndarray]


class Sampler:
    """Moves walkers on all replicas, and measures them.

    The `move` methods return the new walkers and the mean acceptance and squared jump (bohr² per
    particle and move). `adapt` is the rate at which the width follows the acceptance; it must be
    0 for the chain to be exactly reversible.
    """

    def __init__(self, model: Hydrogen, replicas: Replicas, precision: str = "float32") -> None:
        self.model, self.replicas = model, replicas
        self._dtype = dtype = tf.as_dtype(precision)
        self._protons = replicas.map(
            Chunked(self._proton_chain, chunk_size(dtype.size * model.flow_elements))
        )
        self._electrons = replicas.map(
            Chunked(self._electron_chain, chunk_size(dtype.size * model.pair_elements))
        )
        self._energies = replicas.map(lambda shared, rows: model.local_energy(*shared, *rows))
        self._log_prob = replicas.map(lambda shared, rows: model.log_prob(shared, rows))

    def move_protons(
        self, vectors: Vectors, walkers: Walkers, moves: int, adapt: float = 0.0
    ) -> tuple[Walkers, dict[str, float]]:
        """Moves the protons, unless they are fixed, and carries the electrons along."""
        if self.model.protons is None:
            return walkers, {}
        seeds, walkers = walkers.chain_seeds(len(walkers.protons))
        chain, electrons = self._protons(
            [vectors["flow"], walkers.proton_width, moves],
            [walkers.protons, walkers.electrons, seeds],
        )
        walkers = dataclasses.replace(walkers, protons=chain.positions, electrons=electrons)
        return self._adapted(walkers, "proton", chain, adapt)

    def move_electrons(
        self, vectors: Vectors, walkers: Walkers, moves: int, adapt: float = 0.0
    ) -> tuple[Walkers, dict[str, float]]:
        samples = walkers.samples()
        seeds, walkers = walkers.chain_seeds(len(samples[0]))
        shared = [vectors["wavefunction"], walkers.electron_width, moves]
        chain = self._electrons(shared, [*samples, seeds])
        electrons = chain.positions.reshape(walkers.electrons.shape)
        walkers = dataclasses.replace(walkers, electrons=electrons)
        return self._adapted(walkers, "electron", chain, adapt)

    def thermalize(
        self, vectors: Vectors, walkers: Walkers, proton_moves: int, electron_moves: int
    ) -> Walkers:
        """One round of moves of both species, with widths that adapt quickly."""
        walkers, _ = self.move_protons(vectors, walkers, proton_moves, adapt=1.0)
        return self.move_electrons(vectors, walkers, electron_moves, adapt=1.0)[0]

    def local_energies(self, vectors: Vectors, walkers: Walkers) -> dict[str, np.ndarray]:
        """The fields of `LocalEnergy`, and `total`, each `[W, B]`, in hartree for the cell."""
        energy = self._energies([vectors["wavefunction"]], walkers.samples())
        with np.errstate(invalid="ignore"):
            parts = {**energy._asdict(), "total": energy.total}
        return {name: part.reshape(walkers.electrons.shape[:2]) for name, part in parts.items()}

    def log_prob(self, vectors: Vectors, walkers: Walkers) -> tuple[np.ndarray, np.ndarray]:
        """ln p and the sign of the flow's determinant, each `[W]`, in float64."""
        return self._log_prob([vectors["flow"]], [walkers.protons])

    def _adapted(
        self, walkers: Walkers, species: str, chain: ChainResult, rate: float
    ) -> tuple[Walkers, dict[str, float]]:
        acceptance, width = float(np.mean(chain.acceptance)), getattr(walkers, f"{species}_width")
        report = {
            f"{species}_acceptance": acceptance,
            f"{species}_width_bohr": width,
            f"{species}_jump_bohr2": float(np.mean(chain.squared_jump)),
        }
        change: dict = {
            f"{species}_width": adapted_width(width, acceptance, self.model.system.box, rate)
        }
        return dataclasses.replace(walkers, **change), report

    def _proton_chain(
        self,
        vector: tf.Tensor,
        width: tf.Tensor,
        moves: tf.Tensor,
        protons: tf.Tensor,
        electrons: tf.Tensor,
        seeds: tf.Tensor,
    ) -> tuple[ChainResult, tf.Tensor]:
        vector, width, start = (tf.cast(x, self._dtype) for x in (vector, width, protons))
        density = self.model.protons
        assert density is not None
        chain = langevin_chain(lambda x: density.log_prob(vector, x), start, width, moves, seeds[0])
        shifts = tf.cast(chain.positions - start, tf.float64)
        return self._finished(chain), carry(electrons, protons, shifts, self.model.system.box)

    def _electron_chain(
        self,
        vector: tf.Tensor,
        width: tf.Tensor,
        moves: tf.Tensor,
        protons: tf.Tensor,
        electrons: tf.Tensor,
        twists: tf.Tensor,
        seeds: tf.Tensor,
    ) -> ChainResult:
        vector, width, protons, electrons, twists = (
            tf.cast(x, self._dtype) for x in (vector, width, protons, electrons, twists)
        )
        psi = self.model.wavefunction
        around = psi.surroundings(Weights(psi, vector), protons, twists)
        return self._finished(
            langevin_chain(lambda x: 2 * psi.log_abs(around, x), electrons, width, moves, seeds[0])
        )

    def _finished(self, chain: ChainResult) -> ChainResult:
        positions, *means = (tf.cast(x, tf.float64) for x in chain)
        return ChainResult(wrap(positions, self.model.system.box), *means)


def carry(electrons: tf.Tensor, protons: tf.Tensor, shifts: tf.Tensor, box: float) -> tf.Tensor:
    """Moves electrons `[W, B, N, 3]` by the protons' `shifts` `[W, N, 3]`, weighted by 1/r⁴.

    This is only a better start for the electron chain that follows, which still has to relax.
    """
    flat = tf.reshape(electrons, (electrons.shape[0], -1, 3))
    weights = 1 / (squared_distances(flat, protons, box) ** 2 + 1e-12)
    moved = flat + weights @ shifts / tf.reduce_sum(weights, axis=-1, keepdims=True)
    return tf.reshape(wrap(moved, box), electrons.shape)
