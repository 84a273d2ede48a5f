"""A system's networks, and the compiled kernels that evaluate them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.config.architecture import Architecture
from dvfe.config.motion import MotionKind
from dvfe.electrons.forces import energy_slopes, slope_through_orbitals
from dvfe.electrons.levels import Levels
from dvfe.electrons.local_energy import LocalEnergy, kinetic_energy
from dvfe.electrons.nodes import sample_weight
from dvfe.electrons.wavefunction import Sites, Surroundings, WaveFunction, diagonalized
from dvfe.layers.chunks import Chunked, chunk_size, xla
from dvfe.layers.weights import Network, Weights
from dvfe.physics.ewald import Ewald
from dvfe.physics.system import System
from dvfe.protons.base import BoltzmannBase
from dvfe.protons.density import ProtonDensity
from dvfe.protons.flow import ResidualFlow


class DensityMatrix:
    """The variational density matrix ρ = ∫ p(S) Σ_n p(n|S) |S, ψ_Sn⟩⟨S, ψ_Sn| dS.

    Only thermal electrons have occupations n other than the ground state's. For those, the
    `sites` of `orbitals` and of `orbital_slopes` end with n, `[B, 2, K]`.

    Kernels take the weights as a vector, and float64 batches of any size in bohr and hartree.

    Attributes:
        motion: how its nuclei move. By default they follow the architecture's base.
        density: that of the nuclei, if the motion has one.
        base: the weights of their energy U, if the architecture has one.
        levels: those of thermal electrons.
        level_energies: `([ψ's weights, theirs], sites)` to the results of `Levels.apply`.
        log_prob: `(density's weights, [protons])` to ln p and the sign of det ∂ζ/∂S.
        orbitals: `([weights], sites)` to what ψ's orbitals prepare.
        orbital_values: `([weights], [electrons [W, M, E, 3], *sites])` to both parts of all K
            orbitals there, `[W, M, E, K]`.
        log_psi: `([weights], [electrons, *sites, *orbitals])` to ln|ψ| and the phase.
        kinetic: the same arguments, to the first five fields of a `LocalEnergy`.
        coulomb: `([], [protons, electrons])` to a `CoulombEnergy`.
        slopes: `([weights], [excess, electrons, *sites, *orbitals])` to `energy_slopes`.
        orbital_slopes: `([weights], [*sites, *slopes in the orbitals])` to those in the nuclei.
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
        self._hamiltonian, self._prepared = xla(self._hamiltonian_of), xla(self._prepared_from)
        self.orbitals = Chunked(self._orbitals, chunk_size(16 * form.plane_waves**2), False)
        self.level_energies = Chunked(self._level_energies, self.orbitals.chunk, False)
        self.orbital_values = Chunked(self._orbital_values, 1, False)
        self.log_psi = Chunked(self._log_psi, chunk_size(8 * self.pair_elements))
        self.kinetic = Chunked(self._kinetic, chunk_size(2 * jet_elements))
        self._ewald = Ewald(system.composition, system.box)
        self.coulomb = Chunked(self._ewald.__call__, chunk_size(8 * 30**2 * n))
        self.slopes = Chunked(self._slopes, chunk_size(4 * jet_elements))
        self._pulled_back = xla(self._slope_through_orbitals)
        self.orbital_slopes = Chunked(self._orbital_slopes, self.orbitals.chunk, False)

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
        return [electrons, *sites, *self.orbitals([vector], [*sites, *occupations])]

    def local_energy(self, vector: tf.Tensor, rows: Sequence[tf.Tensor]) -> LocalEnergy:
        """That of the stretched cell."""
        electrons, protons, _, stretch, *_ = rows
        real, imaginary, *of_psi = self.kinetic([vector], rows)
        potential = (part / stretch for part in self.coulomb([], [protons, electrons]))
        return LocalEnergy(real / stretch**2, imaginary / stretch**2, *of_psi, *potential)

    def surroundings(self, vector: tf.Tensor, rows: Sequence[tf.Tensor]) -> Surroundings:
        """From the sites and the orbitals, in their precision."""
        weights = Weights(self.wavefunction, vector)
        return self.wavefunction.surroundings(weights, Sites(*rows[:3]), rows[3:])

    def spectrum(self, vector: tf.Tensor, sites: Sites) -> list[tf.Tensor]:
        """That of one chunk, in a kernel that is not compiled as a whole."""
        return diagonalized(self._hamiltonian(vector, sites))

    def _hamiltonian_of(self, vector: tf.Tensor, sites: Sites) -> tf.Tensor | None:
        return self.wavefunction.hamiltonian(Weights(self.wavefunction, vector), sites)

    def _prepared_from(self, vector: tf.Tensor, sites: Sites, spectrum: Any) -> list[tf.Tensor]:
        weights = Weights(self.wavefunction, vector)
        return self.wavefunction.prepare_orbitals(weights, sites, spectrum)

    def _orbitals(self, vector: tf.Tensor, *rows: tf.Tensor) -> list[tf.Tensor]:
        sites = Sites(*rows[:3])
        return self._prepared(vector, sites, [*self.spectrum(vector, sites), *rows[3:]])

    def _level_energies(self, vector: tf.Tensor, own: tf.Tensor, *rows: tf.Tensor) -> Any:
        hamiltonian, rs = self._hamiltonian(vector, Sites(*rows)), self.system.rs * rows[2]
        weights = Weights(self.levels, own)
        return self.levels.apply(weights, hamiltonian, diagonalized(hamiltonian), rs)

    def _orbital_values(self, vector: tf.Tensor, electrons: tf.Tensor, *rows: tf.Tensor) -> Any:
        psi, sites = self.wavefunction, Sites(*rows)
        states = psi.spectrum(weights := Weights(psi, vector), sites)[1]
        values = psi.orbital_values(weights, sites, states, electrons[0])[None]
        return tf.math.real(values), tf.math.imag(values)

    def _log_psi(self, vector: tf.Tensor, electrons: tf.Tensor, *rows: tf.Tensor) -> Any:
        return tf.unstack(self.wavefunction.log_psi(self.surroundings(vector, rows), electrons))

    def _kinetic(self, vector: tf.Tensor, electrons: tf.Tensor, *rows: tf.Tensor) -> Any:
        psi, stretch = self.wavefunction, rows[2]
        *values, gradients = kinetic_energy(psi, self.surroundings(vector, rows), electrons)
        steepness = tf.reduce_sum(gradients**2, axis=(1, 2, 3))
        return *values, gradients[:, 0], sample_weight(psi, steepness, stretch)

    def _slopes(self, vector: tf.Tensor, excess: tf.Tensor, *rows: tf.Tensor) -> list[tf.Tensor]:
        psi, weights = self.wavefunction, Weights(self.wavefunction, vector)
        return energy_slopes(
            psi, self._ewald, weights, excess, rows[0], Sites(*rows[1:4]), rows[4:]
        )

    def _orbital_slopes(self, vector: tf.Tensor, *rows: tf.Tensor) -> tf.Tensor:
        sites, end = Sites(*rows[:3]), 3 + self.architecture.is_thermal
        spectrum = [*self.spectrum(vector, sites), *rows[3:end]]
        return self._pulled_back(vector, sites, spectrum, rows[end:])

    def _slope_through_orbitals(self, vector: tf.Tensor, *arguments: Any) -> tf.Tensor:
        psi = self.wavefunction
        return slope_through_orbitals(psi, Weights(psi, vector), *arguments)
