"""A system's networks, and the compiled kernels that evaluate them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.config.architecture import Architecture
from dvfe.config.motion import MotionKind
from dvfe.networks.electrons.forces import energy_slopes, slope_through_orbitals
from dvfe.networks.electrons.levels import Levels
from dvfe.networks.electrons.local_energy import LocalEnergy, kinetic_energy
from dvfe.networks.electrons.nodes import sample_weight
from dvfe.networks.electrons.orbitals.eigenstates import EigenstateOrbitals
from dvfe.networks.electrons.wavefunction import (
    Sites,
    Surroundings,
    WaveFunction,
    diagonalized,
    perturbed,
)
from dvfe.networks.layers.chunks import Chunked, chunk_size, xla
from dvfe.networks.layers.weights import Network, Weights
from dvfe.networks.protons.base import BoltzmannBase
from dvfe.networks.protons.density import ProtonDensity
from dvfe.networks.protons.flow import ResidualFlow
from dvfe.physics.ewald import Ewald
from dvfe.physics.system import System


class DensityMatrix:
    """The variational density matrix ρ = ∫ p(S) Σ_n p(n|S) |S, ψ_Sn⟩⟨S, ψ_Sn| dS.

    A `spectrum` is empty, or if ψ `has_spectrum` the levels `[B, K]` and states `[B, K, K]` of its
    one-body Hamiltonian. For thermal electrons it then ends with the occupations n, `[B, 2, K]`.

    Kernels take the weights as a vector, and float64 batches of any size in bohr and hartree.

    Attributes:
        motion: how its nuclei move. By default they follow the architecture's base.
        density: that of the nuclei, if the motion has one.
        base: the weights of their energy U, if the architecture has one.
        levels: those of thermal electrons.
        level_energies: `([ψ's weights, theirs], sites)` to the results of `Levels.apply`.
        log_prob: `(density's weights, [protons])` to ln p and the sign of det ∂ζ/∂S.
        spectra: `([weights], sites)` to the levels and the states.
        nearby_states: `([weights], [*sites, levels, states])` to the states at sites that are
            close to those of the given ones.
        prepared: `([weights], [*sites, *spectrum])` to what ψ's orbitals prepare.
        orbital_values: `([weights], [electrons [W, M, E, 3], states, *sites])` to both parts of
            all K orbitals there, `[W, M, E, K]`.
        log_psi: `([weights], [electrons, *sites, *orbitals])` to ln|ψ| and the phase.
        kinetic: the same arguments, to the first five fields of a `LocalEnergy`.
        coulomb: `([], [electrons, protons])` to a `CoulombEnergy`.
        slopes: `([weights], [excess, electrons, *sites, *orbitals])` to `energy_slopes`.
        orbital_slopes: `([weights], [*sites, *spectrum, *slopes in the orbitals])` to those in the
            nuclei.
    """

    def __init__(
        self,
        system: System,
        architecture: Architecture,
        motion: MotionKind | None = None,
        seed: int = 0,
    ) -> None:
        self.system, self.architecture = system, architecture
        self.motion = motion or MotionKind(architecture.proton_base)
        form, n = architecture, system.electrons
        self.wavefunction = WaveFunction(
            dict(system.composition.counts),
            system.rs,
            form.ansatz,
            form.wavefunction_depth,
            form.wavefunction_width,
            form.wavefunction_pair_width,
            form.harmonics,
            form.plane_waves,
            seed,
        )
        # The largest array that each kind of kernel holds for one configuration, in elements.
        self.pair_elements = n**2 * form.wavefunction_pair_width
        self.flow_elements = 3 * system.n**2 * form.flow_width
        jet_elements = 3 * n**2 * form.wavefunction_width
        self.networks: dict[str, Network] = {}
        if form.has_energy:
            self.networks["base"] = self.base = BoltzmannBase(form.is_wide, bool(system.n_helium))
        if self.motion.has_density:
            sizes = (form.flow_depth, form.flow_width, form.flow_pair_width, form.harmonics)
            blocks = form.flow_pair_blocks, seed, form.flow_bond_blocks, form.flow_moment_blocks
            flow = ResidualFlow(system.box, system.rs, *sizes, *blocks, system.n_helium)
            self.networks["flow"] = flow
            self.density = ProtonDensity(flow, self.base if form.has_energy else None, system)
            chunk = chunk_size(8 * self.flow_elements)
            self.log_prob = Chunked(self.density.log_prob_and_sign, chunk)
        self.networks["wavefunction"] = self.wavefunction
        if form.is_thermal:
            self.networks["levels"] = self.levels = Levels(n // 2)
        self.has_spectrum = isinstance(self.wavefunction.orbitals, EigenstateOrbitals)
        self._hamiltonian, chunk = xla(self._hamiltonian_of), chunk_size(16 * form.plane_waves**2)
        self.spectra = Chunked(self._spectrum, chunk, compiled=False)
        self.nearby_states = Chunked(self._nearby_states, chunk)
        self.prepared = Chunked(self._prepared, chunk)
        self._orbitals = Chunked(self._diagonalized_and_prepared, chunk, compiled=False)
        self.level_energies = Chunked(self._level_energies, chunk, compiled=False)
        self.orbital_slopes = Chunked(self._orbital_slopes, chunk)
        self.orbital_values = Chunked(self._orbital_values, 1, compiled=False)
        self.log_psi = Chunked(self._log_psi, chunk_size(8 * self.pair_elements))
        self.kinetic = Chunked(self._kinetic, chunk_size(2 * jet_elements))
        self._ewald = Ewald(system.composition, system.box)
        self.coulomb = Chunked(self._coulomb, chunk_size(8 * 30**2 * n))
        self.slopes = Chunked(self._slopes, chunk_size(4 * jet_elements))

    @property
    def has_spins(self) -> bool:
        """Whether lone atoms are given their spins' entropy. Thermal electrons have their own."""
        form = self.architecture
        return self.motion is MotionKind.LEARNED and form.is_wide and not form.is_thermal

    def vectors(self) -> dict[str, np.ndarray]:
        """Each network's present weights, `[P]`."""
        return {name: network.vector().numpy() for name, network in self.networks.items()}

    def assign(self, vectors: Mapping[str, np.ndarray]) -> None:
        for name, network in self.networks.items():
            arrays = network.by_name(vectors[name])
            for variable in network.trainable_weights:
                variable.assign(arrays[variable.name])

    def rows(
        self, vector: tf.Tensor, electrons: tf.Tensor, sites: Sites, *occupations: tf.Tensor
    ) -> list[tf.Tensor]:
        """What the kernels of ψ take for each sample; without `occupations`, its ground state."""
        return [electrons, *sites, *self._orbitals([vector], [*sites, *occupations])]

    def local_energy(self, vector: tf.Tensor, rows: Sequence[tf.Tensor]) -> LocalEnergy:
        """Of the samples that `rows` gives."""
        electrons, protons, _, stretch, *_ = rows
        parts = *self.kinetic([vector], rows), *self.coulomb([], [electrons, protons])
        return LocalEnergy(*parts).stretched(stretch)

    def surroundings(self, vector: tf.Tensor, rows: Sequence[tf.Tensor]) -> Surroundings:
        """From the sites and the orbitals, in their precision."""
        return self.wavefunction.surroundings(self._weights(vector), *split_sites(rows))

    def levels_of(
        self, vector: tf.Tensor, own: tf.Tensor, sites: Sites, spectrum: Sequence[tf.Tensor]
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """`Levels.apply`, from ψ's weights and their `own`."""
        hamiltonian, rs = self._hamiltonian(vector, sites), self.system.rs * sites.stretch
        return self.levels.apply(Weights(self.levels, own), hamiltonian, spectrum, rs)

    def _weights(self, vector: tf.Tensor) -> Weights:
        return Weights(self.wavefunction, vector)

    def _hamiltonian_of(self, vector: tf.Tensor, sites: Sites) -> tf.Tensor | None:
        return self.wavefunction.hamiltonian(self._weights(vector), sites)

    def _spectrum(self, vector: tf.Tensor, *sites: tf.Tensor) -> list[tf.Tensor]:
        return diagonalized(self._hamiltonian(vector, Sites(*sites)))

    def _nearby_states(self, vector: tf.Tensor, *rows: tf.Tensor) -> tf.Tensor:
        sites, (levels, states) = split_sites(rows)
        return perturbed(levels, states, self._hamiltonian(vector, sites))

    def _prepared(self, vector: tf.Tensor, *rows: tf.Tensor) -> list[tf.Tensor]:
        return self.wavefunction.prepare_orbitals(self._weights(vector), *split_sites(rows))

    def _diagonalized_and_prepared(self, vector: tf.Tensor, *rows: tf.Tensor) -> list[tf.Tensor]:
        sites, occupations = split_sites(rows)
        return self.prepared([vector], [*sites, *self._spectrum(vector, *sites), *occupations])

    def _level_energies(self, vector: tf.Tensor, own: tf.Tensor, *sites: tf.Tensor) -> Any:
        return self.levels_of(vector, own, Sites(*sites), self._spectrum(vector, *sites))

    def _orbital_values(
        self, vector: tf.Tensor, electrons: tf.Tensor, states: tf.Tensor, *sites: tf.Tensor
    ) -> Any:
        weights = self._weights(vector)
        values = self.wavefunction.orbital_values(weights, Sites(*sites), states, electrons[0])
        return tf.math.real(values)[None], tf.math.imag(values)[None]

    def _log_psi(self, vector: tf.Tensor, electrons: tf.Tensor, *rows: tf.Tensor) -> Any:
        return tf.unstack(self.wavefunction.log_psi(self.surroundings(vector, rows), electrons))

    def _kinetic(self, vector: tf.Tensor, electrons: tf.Tensor, *rows: tf.Tensor) -> Any:
        psi, (sites, _) = self.wavefunction, split_sites(rows)
        *values, gradients = kinetic_energy(psi, self.surroundings(vector, rows), electrons)
        steepness = tf.reduce_sum(gradients**2, axis=(1, 2, 3))
        return *values, gradients[:, 0], sample_weight(psi, steepness, sites.stretch)

    def _coulomb(self, electrons: tf.Tensor, protons: tf.Tensor) -> Any:
        return self._ewald(protons, electrons)

    def _slopes(
        self, vector: tf.Tensor, excess: tf.Tensor, electrons: tf.Tensor, *rows: tf.Tensor
    ) -> list[tf.Tensor]:
        psi, weights = self.wavefunction, self._weights(vector)
        return energy_slopes(psi, self._ewald, weights, excess, electrons, *split_sites(rows))

    def _orbital_slopes(self, vector: tf.Tensor, *rows: tf.Tensor) -> tf.Tensor:
        (sites, rest), parts = (
            split_sites(rows),
            2 * self.has_spectrum + self.architecture.is_thermal,
        )
        weights = self._weights(vector)
        return slope_through_orbitals(self.wavefunction, weights, sites, rest[:parts], rest[parts:])


def split_sites(rows: Sequence[tf.Tensor]) -> tuple[Sites, list[tf.Tensor]]:
    """The `Sites` with which a kernel's flat arguments start, and the rest."""
    protons, twist, stretch, *rest = rows
    return Sites(protons, twist, stretch), rest
