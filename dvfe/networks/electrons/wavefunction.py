"""The Jastrow-geminal wave function of the electrons."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import keras
import numpy as np
import tensorflow as tf

from dvfe.config.architecture import ANSATZES
from dvfe.networks.electrons.ansatz import FRAMES, Sizes, built
from dvfe.networks.electrons.frames import rotated
from dvfe.networks.electrons.orbitals.eigenstates import EigenstateOrbitals
from dvfe.networks.electrons.parts import Factors, Nuclei
from dvfe.networks.layers import jets
from dvfe.networks.layers.eigensystems import eigh
from dvfe.networks.layers.jets import Field
from dvfe.networks.layers.pairs import Particles
from dvfe.networks.layers.weights import Network, Weights
from dvfe.physics.composition import Composition


class Sites(NamedTuple):
    """Protons `[B, N, 3]` in bohr, twists `[B, 3]` in 2π/L, and the `Nuclei.stretch`, `[B]`."""

    protons: tf.Tensor
    twist: tf.Tensor
    stretch: tf.Tensor

    @classmethod
    def unstretched(cls, protons: tf.Tensor, twist: tf.Tensor) -> Self:
        return cls(protons, twist, tf.ones_like(twist[:, 0]))


class Surroundings(NamedTuple):
    """All that stays constant while electrons move: what the orbitals and each term prepared."""

    weights: Weights
    rotation: tf.Tensor | None  # [3, 3, B, 1]
    orbitals: Sequence[tf.Tensor]
    terms: list[Any]


@keras.saving.register_keras_serializable("dvfe")
class WaveFunction(Network):
    """ψ = exp(J) det(G∘D(z)). The orbitals of `ansatz` give D, and its terms give J, G and z.

    The first half of the electrons have spin up. Moving one by L along an axis multiplies ψ by
    exp(2πi·twist) for spin up and by the conjugate for spin down.
    """

    def __init__(
        self,
        atoms: Mapping[str, int],
        rs: float,
        ansatz: str = "local",
        depth: int = 2,
        width: int = 32,
        pair_width: int = 8,
        harmonics: int = 1,
        plane_waves: int = 57,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        """`atoms` are the counts of a `Composition`."""
        form = dict(depth=depth, width=width, pair_width=pair_width, harmonics=harmonics)
        form |= dict(plane_waves=plane_waves, seed=seed)
        super().__init__(dict(form, atoms=dict(atoms), rs=rs, ansatz=ansatz), **kwargs)
        self.composition, self.rs, self.parts = Composition.of(**atoms), rs, ANSATZES[ansatz]
        sizes = Sizes(self.composition.electrons, rs, **form, helium=self.composition.helium > 0)
        self.terms, self.orbitals = built(self.parts, sizes)

    def call(self, protons: tf.Tensor, electrons: tf.Tensor, twist: tf.Tensor) -> tf.Tensor:
        """Complex ln ψ `[B]` of positions `[B, N, 3]` in bohr and twists `[B, 3]` in 2π/L."""

        def logarithm(weights: Weights, electrons: tf.Tensor, *rows: tf.Tensor) -> tf.Tensor:
            around = self.surroundings(weights, Sites.unstretched(*rows))
            return tf.complex(*tf.unstack(self.log_psi(around, electrons)))

        return self.with_present_weights(logarithm, electrons, protons, twist)

    def spectrum(self, weights: Weights, sites: Sites) -> list[tf.Tensor]:
        """The levels and states that the orbitals need, if any. On a CPU, keep this out of XLA."""
        return diagonalized(self.hamiltonian(weights, sites))

    def hamiltonian(self, weights: Weights, sites: Sites) -> tf.Tensor | None:
        return self.orbitals.hamiltonian(weights, self._nuclei(sites)[1])

    def prepare_orbitals(
        self, weights: Weights, sites: Sites, spectrum: Sequence[tf.Tensor]
    ) -> list[tf.Tensor]:
        return self.orbitals.prepare(weights, self._nuclei(sites)[1], spectrum)

    def surroundings(
        self, weights: Weights, sites: Sites, orbitals: Sequence[tf.Tensor] | None = None
    ) -> Surroundings:
        """`orbitals` are those of `prepare_orbitals`, if they are known already."""
        if orbitals is None:
            orbitals = self.prepare_orbitals(weights, sites, self.spectrum(weights, sites))
        rotation, nuclei = self._nuclei(sites)
        terms = [term.prepare(weights, nuclei) for term in self.terms]
        return Surroundings(weights, rotation, orbitals, terms)

    def log_psi(self, around: Surroundings, electrons: tf.Tensor, order: int = 0) -> Field:
        """ln|ψ| and the phase, `[2, B]`. With `order=2` it is a jet in the ansatz's frame."""
        factors = self._factors(around, electrons, order)
        jastrow = jets.linear(lambda part: tf.reduce_sum(part, axis=-1), factors.jastrow)
        real_part = jets.linear(lambda part: tf.concat([part, tf.zeros_like(part)], 0), jastrow)
        return self.orbitals.log_det(around.orbitals, factors) + real_part

    def log_abs(self, around: Surroundings, electrons: tf.Tensor) -> tf.Tensor:
        """ln|ψ|, `[B]`."""
        return jets.value(self.log_psi(around, electrons))[0]

    def orbital_values(
        self, weights: Weights, sites: Sites, states: tf.Tensor, electrons: tf.Tensor
    ) -> tf.Tensor:
        """`EigenstateOrbitals.values` for one set of nuclei, at `electrons` `[B, N, 3]`."""
        assert isinstance(self.orbitals, EigenstateOrbitals)
        copies = Sites(*(tf.repeat(x, electrons.shape[0], axis=0) for x in sites))
        factors = self._factors(self.surroundings(weights, copies, []), electrons, 0)
        return self.orbitals.values(weights, self._nuclei(sites)[1], states, factors)

    def _factors(self, around: Surroundings, electrons: tf.Tensor, order: int) -> Factors:
        moving = Particles(rotated(electrons, around.rotation), groups=2, order=order)
        factors = Factors(0.0, moving.coordinates(), 1.0, 0.0)
        for term, prepared in zip(self.terms, around.terms, strict=True):
            factors = term.apply(around.weights, prepared, moving, factors)
        return factors

    def _nuclei(self, sites: Sites) -> tuple[tf.Tensor | None, Nuclei]:
        rotation, twist = FRAMES[self.parts.frame](sites.twist)
        charges = self.composition.charges.astype(float)
        protons = Particles(rotated(sites.protons, rotation), charges=charges)
        return rotation, Nuclei(protons, twist, self.rs, sites.stretch[:, None], self.composition)


def diagonalized(hamiltonian: tf.Tensor | None) -> list[tf.Tensor]:
    """The levels `[B, K]`, and the states `[B, K, K]` with a positive overlap with a fixed vector.

    The phases that `eigh` gives can flip with rounding, and differ between devices. A matrix that
    is not finite spoils only its own sample, where `eigh` would raise for all.
    """
    if hamiltonian is None:
        return []
    matrix, counting = tf.stop_gradient(hamiltonian), np.arange(hamiltonian.shape[1])
    finite = tf.math.is_finite(tf.abs(tf.reduce_sum(matrix, axis=(1, 2), keepdims=True)))
    levels, states = eigh(tf.where(finite, matrix, tf.constant(np.diag(counting), matrix.dtype)))
    generic = tf.constant(np.exp(1j * counting[:, None] ** 2), states.dtype)
    overlaps = tf.reduce_sum(generic * states, axis=1, keepdims=True)
    states *= tf.cast(tf.abs(overlaps), states.dtype) / overlaps
    return [levels, tf.where(finite, states, tf.constant(np.nan, states.dtype))]


def perturbed(levels: tf.Tensor, states: tf.Tensor, hamiltonian: tf.Tensor) -> tf.Tensor:
    """The states of a `hamiltonian` that is close to that of `levels` and `states`, to first order.

    State b takes up V_ab/(ε_b - ε_a) of state a. That fades between levels closer than V_ab.
    """
    couplings = tf.matmul(states, hamiltonian @ states, adjoint_a=True)
    gaps = levels[:, None] - levels[..., None]
    response = tf.math.divide_no_nan(gaps, tf.square(gaps) + tf.square(tf.abs(couplings)))
    return states + states @ (couplings * tf.cast(response, states.dtype))
