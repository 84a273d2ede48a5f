"""A system's networks, and the compiled kernels that evaluate them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.config.architecture import Architecture
from dvfe.electrons.local_energy import LocalEnergy, kinetic_energy
from dvfe.electrons.wavefunction import Sites, Surroundings, WaveFunction, diagonalized
from dvfe.layers.chunks import Chunked, chunk_size, xla
from dvfe.layers.weights import Network, Weights
from dvfe.physics.ewald import Ewald
from dvfe.physics.system import System
from dvfe.protons.base import BoltzmannBase
from dvfe.protons.density import ProtonDensity
from dvfe.protons.flow import ResidualFlow


class Hydrogen:
    """The variational density matrix ρ = ∫ p(S) |S, ψ_S⟩⟨S, ψ_S| dS.

    Kernels take the weights as a vector, and float64 batches of any size in bohr and hartree.

    Attributes:
        protons: their density, or None when they are held fixed.
        base: the weights of their energy U. It is None over the uniform base. Fixed protons keep
            it only to hand it on.
        log_prob: `(density's weights, [protons])` to ln p and the sign of det ∂ζ/∂S.
        orbitals: `([weights], sites)` to what ψ's orbitals prepare.
        log_psi: `([weights], [electrons, *sites, *orbitals])` to ln|ψ| and the phase.
        kinetic: the same arguments, to the real and imaginary kinetic energy, and ln|ψ|.
        coulomb: `([], [protons, electrons])` to a `CoulombEnergy`.
    """

    def __init__(
        self, system: System, architecture: Architecture, fixed_protons: bool = False, seed: int = 0
    ) -> None:
        self.system = system
        self.architecture = form = architecture
        self.wavefunction = WaveFunction(
            system.n,
            system.rs,
            form.ansatz,
            form.wavefunction_depth,
            form.wavefunction_width,
            form.wavefunction_pair_width,
            form.harmonics,
            form.plane_waves,
            seed,
        )
        self.base = BoltzmannBase() if form.proton_base == "learned" else None
        self.protons: ProtonDensity | None = None
        if not fixed_protons:
            sizes = (form.flow_depth, form.flow_width, form.flow_pair_width, form.harmonics)
            flow = ResidualFlow(
                system.box, system.rs, *sizes, form.flow_pair_blocks, seed, form.flow_bond_blocks
            )
            self.protons = ProtonDensity(flow, self.base, system)
        # The largest array that each kind of kernel holds for one configuration, in elements.
        self.pair_elements = system.n**2 * form.wavefunction_pair_width
        self.flow_elements = 3 * system.n**2 * form.flow_width
        jet_elements = 3 * system.n**2 * form.wavefunction_width
        if self.protons:
            chunk = chunk_size(8 * self.flow_elements)
            self.log_prob = Chunked(self.protons.log_prob_and_sign, chunk)
        self._hamiltonian, self._prepared = xla(self._hamiltonian_of), xla(self._prepared_from)
        self.orbitals = Chunked(self._orbitals, chunk_size(16 * form.plane_waves**2), False)
        self.log_psi = Chunked(self._log_psi, chunk_size(8 * self.pair_elements))
        self.kinetic = Chunked(self._kinetic, chunk_size(2 * jet_elements))
        ewald = Ewald(system.n, system.box)
        self.coulomb = Chunked(ewald.__call__, chunk_size(8 * 30**2 * system.n))

    @property
    def networks(self) -> dict[str, Network]:
        flow = {"flow": self.protons.flow} if self.protons else {}
        base = {"base": self.base} if self.base else {}
        return {**base, **flow, "wavefunction": self.wavefunction}

    def vectors(self) -> dict[str, np.ndarray]:
        """Each network's present weights, `[P]`."""
        return {name: network.vector().numpy() for name, network in self.networks.items()}

    def assign(self, vectors: Mapping[str, np.ndarray]) -> None:
        for name, network in self.networks.items():
            arrays = network.by_name(vectors[name])
            for variable in network.trainable_weights:
                variable.assign(arrays[variable.name])

    def rows(self, vector: tf.Tensor, electrons: tf.Tensor, sites: Sites) -> list[tf.Tensor]:
        """What the kernels of ψ take for each sample."""
        return [electrons, *sites, *self.orbitals([vector], sites)]

    def local_energy(self, vector: tf.Tensor, rows: Sequence[tf.Tensor]) -> LocalEnergy:
        """That of the stretched cell."""
        electrons, protons, _, stretch, *_ = rows
        real, imaginary, log_abs = self.kinetic([vector], rows)
        potential = (part / stretch for part in self.coulomb([], [protons, electrons]))
        return LocalEnergy(real / stretch**2, imaginary / stretch**2, log_abs, *potential)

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
        return self._prepared(vector, Sites(*rows), self.spectrum(vector, Sites(*rows)))

    def _log_psi(self, vector: tf.Tensor, electrons: tf.Tensor, *rows: tf.Tensor) -> Any:
        return tf.unstack(self.wavefunction.log_psi(self.surroundings(vector, rows), electrons))

    def _kinetic(self, vector: tf.Tensor, electrons: tf.Tensor, *rows: tf.Tensor) -> Any:
        return kinetic_energy(self.wavefunction, self.surroundings(vector, rows), electrons)
