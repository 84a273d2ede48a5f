"""Protons of all of dense hydrogen at once, on which one wave function is trained.

Each walker has its own density, temperature and degree of bonding, and moves in a blend of the two
model potentials. These only have to cover what real hydrogen does, not to weigh it rightly.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.devices.replicas import Replicas
from dvfe.layers.chunks import Chunked, chunk_size
from dvfe.physics import units
from dvfe.physics.cell import wrap
from dvfe.protons.model_potentials import bonding_energy, screened_coulomb_energy
from dvfe.sampling.hydrogen import Hydrogen
from dvfe.sampling.langevin import langevin_chain
from dvfe.sampling.sampler import Sampler, Vectors, carry
from dvfe.sampling.walkers import Walkers

# Quantiles of rs. Most walkers are where planets' hydrogen is.
_RS_QUANTILES = ((0.0, 0.1, 0.8, 1.0), (1.0, 1.15, 2.0, 4.2))
_KELVIN_RANGE = (2000, 11000)
_MOVE_BOHR = 0.1
_SETTLING_MOVES = 500


class States(NamedTuple):
    """Each walker's rs, k_B T in hartree, and share of the bonding potential, `[W]`."""

    rs: np.ndarray
    kt: np.ndarray
    bonding: np.ndarray


def survey_states(count: int, quantiles: Any = _RS_QUANTILES) -> States:
    """An even, low-discrepancy spread. Atoms give way to molecules around rs = 1.5."""
    index = np.arange(count)
    rs = np.exp(np.interp((index + 0.5) / count, quantiles[0], np.log(quantiles[1])))
    heat, bias = (index * step % 1 for step in (0.7548776662, 0.5698402910))
    low, high = _KELVIN_RANGE
    kt = low * (high / low) ** heat / units.KELVIN_PER_HARTREE
    return States(rs, kt, np.clip(np.log(rs / 1.5) / 0.4 + 1.2 * bias - 0.1, 0, 1))


class SurveySampler(Sampler):
    """Walkers stay in the model's own cell, and their stretch gives each its density."""

    def __init__(self, model: Hydrogen, replicas: Replicas, precision: str = "float32") -> None:
        super().__init__(model, replicas, precision)
        chunk = chunk_size(324 * model.system.n**2)
        self._wander = replicas.map(Chunked(self._model_chain, chunk))

    def fresh_walkers(
        self, count: int, batch: int, seed: int, protons: np.ndarray | None = None
    ) -> Walkers:
        """Walkers whose protons have settled in their potentials, from molecules if they bond."""
        system = self.model.system
        atoms = Walkers.fresh(system, count, batch, seed)
        bonded = atoms.as_molecules(system, self.stretches(atoms)[:, None, None])
        is_bonded = survey_states(count).bonding[:, None, None] > 0.5
        walkers = dataclasses.replace(
            atoms, protons=np.where(is_bonded, bonded.protons, atoms.protons)
        )
        protons = self.move_protons({}, walkers, _SETTLING_MOVES)[0].protons
        # Both spins start on every molecule, whose atoms are N/2 apart in the list.
        noise = np.random.default_rng([seed, 0, 2]).normal(0, 0.7, atoms.electrons.shape)
        electrons = protons[:, None] + noise / self.stretches(atoms)[:, None, None, None]
        return dataclasses.replace(atoms, protons=protons, electrons=electrons, draws=2)

    def stretches(self, walkers: Walkers) -> np.ndarray:
        return survey_states(len(walkers.protons)).rs / self.model.system.rs

    def classes(self, walkers: Walkers) -> np.ndarray:
        return np.arange(len(walkers.protons))

    def move_protons(
        self, vectors: Vectors, walkers: Walkers, moves: int, adapt: float = 0.0
    ) -> tuple[Walkers, dict[str, float]]:
        seeds, walkers = walkers.chain_seeds(len(walkers.protons))
        _, kt, bonding = survey_states(len(seeds))
        rows = [walkers.protons, walkers.electrons, self.stretches(walkers), kt, bonding, seeds]
        protons, electrons, acceptance = self._wander([moves], rows)
        moved = dataclasses.replace(walkers, protons=protons, electrons=electrons)
        return moved, {"proton_acceptance": float(np.mean(acceptance))}

    def _model_chain(self, moves: tf.Tensor, *rows: tf.Tensor) -> Any:
        protons, electrons, stretch, kt, bonding, seeds = rows
        system, stretch = self.model.system, stretch[:, None, None]
        scale = stretch / tf.sqrt(kt / 0.01)[:, None, None]  # makes one width suit every walker

        def log_density(x: tf.Tensor) -> tf.Tensor:
            atomic = screened_coulomb_energy(x / scale, system, stretch)
            molecular = bonding_energy(x / scale, system, stretch)
            return -(atomic + bonding * (molecular - atomic)) / kt

        width = tf.constant(_MOVE_BOHR, tf.float64)
        chain = langevin_chain(log_density, protons * scale, width, moves, seeds[0])
        moved = chain.positions / scale
        electrons = carry(electrons, protons, moved - protons, system.box)
        return wrap(moved, system.box), electrons, chain.acceptance
