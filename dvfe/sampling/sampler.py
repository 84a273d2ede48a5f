"""Ancestral sampling: protons from p(S), then electrons from |ψ_S(R)|²."""

import collections
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.devices.replicas import Replicas
from dvfe.layers.chunks import Chunked, chunk_size
from dvfe.physics.cell import squared_distances, wrap
from dvfe.physics.twists import cubic_classes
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
        self._energies = replicas.map(lambda shared, rows: model.local_energy(shared[0], rows))
        self._orbitals = replicas.map(model.orbitals)
        self._known_orbitals: collections.deque[Any] = collections.deque(maxlen=2)
        self._log_prob = replicas.map(lambda shared, rows: model.log_prob(shared, rows))

    def fresh_walkers(
        self, count: int, batch: int, seed: int, protons: np.ndarray | None = None
    ) -> Walkers:
        """Those of a new run, on `protons` `[N, 3]` if they are fixed."""
        return Walkers.fresh(self.model.system, count, batch, seed, protons)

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
        rows = self.rows(vectors, walkers)
        seeds, walkers = walkers.chain_seeds(len(rows[0]))
        shared = [vectors["wavefunction"], walkers.electron_width, moves]
        chain = self._electrons(shared, [seeds, *rows])
        electrons = chain.positions.reshape(walkers.electrons.shape)
        walkers = dataclasses.replace(walkers, electrons=electrons)
        return self._adapted(walkers, "electron", chain, adapt)

    def thermalize(
        self, vectors: Vectors, walkers: Walkers, proton_moves: int, electron_moves: int
    ) -> Walkers:
        """One round of moves of both species, with widths that adapt quickly."""
        walkers, _ = self.move_protons(vectors, walkers, proton_moves, adapt=1.0)
        return self.move_electrons(vectors, walkers, electron_moves, adapt=1.0)[0]

    def local_energies(
        self, vectors: Vectors, walkers: Walkers, stretch: float = 1.0
    ) -> dict[str, np.ndarray]:
        """The fields of `LocalEnergy`, and `total`, each `[W, B]`, in hartree for the cell.

        A `stretch` scales the cell and all positions.
        """
        energy = self._energies([vectors["wavefunction"]], self.rows(vectors, walkers, stretch))
        with np.errstate(invalid="ignore"):
            parts = {**energy._asdict(), "total": energy.total}
        return {name: part.reshape(walkers.electrons.shape[:2]) for name, part in parts.items()}

    def log_prob(self, vectors: Vectors, walkers: Walkers) -> tuple[np.ndarray, np.ndarray]:
        """ln p and the sign of the flow's determinant, each `[W]`, in float64."""
        return self._log_prob([vectors["flow"]], [walkers.protons])

    def log_prob_gradient(self, vectors: Vectors, walkers: Walkers) -> np.ndarray:
        """∇ ln p, `[W, N, 3]` in 1/bohr, from a chain of no moves, and so in its precision."""
        seeds, _ = walkers.chain_seeds(len(walkers.protons))
        shared = [vectors["flow"], walkers.proton_width, 0]
        return self._protons(shared, [walkers.protons, walkers.electrons, seeds])[0].gradient

    def stretches(self, walkers: Walkers) -> np.ndarray:
        """Each walker's rs over the model's, `[W]`."""
        return np.ones(len(walkers.protons))

    def classes(self, walkers: Walkers) -> np.ndarray:
        """Labels `[W]` that are equal for walkers whose energies have one distribution."""
        return cubic_classes(walkers.twists)

    def rows(self, vectors: Vectors, walkers: Walkers, stretch: float = 1.0) -> list[np.ndarray]:
        """`Hydrogen.rows` of the W·B samples. Orbitals are kept until weights or protons change."""
        sites = [walkers.protons, walkers.twists, stretch * self.stretches(walkers)]
        key = [vectors["wavefunction"], *sites]
        known = (x for old, x in self._known_orbitals if all(map(np.array_equal, key, old)))
        if (orbitals := next(known, None)) is None:
            orbitals = self._orbitals(key[:1], sites)
            self._known_orbitals.append((key, orbitals))
        batch = walkers.electrons.shape[1]
        electrons = walkers.electrons.reshape(-1, *walkers.protons.shape[1:])
        return [electrons, *(x.repeat(batch, axis=0) for x in (*sites, *orbitals))]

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
        seeds: tf.Tensor,
        *rows: tf.Tensor,
    ) -> ChainResult:
        vector, width, electrons, *fixed = (tf.cast(x, self._dtype) for x in (vector, width, *rows))
        psi, around = self.model.wavefunction, self.model.surroundings(vector, fixed)
        # Good moves lengthen more slowly than the cell does, since an atom keeps its size.
        scale = fixed[2][:, None, None] ** 0.6
        chain = langevin_chain(
            lambda x: 2 * psi.log_abs(around, x / scale), electrons * scale, width, moves, seeds[0]
        )
        return self._finished(chain._replace(positions=chain.positions / scale))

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
