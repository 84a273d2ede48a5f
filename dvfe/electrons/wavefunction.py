"""The Jastrow-geminal wave function of the electrons."""

from typing import Any, NamedTuple

import keras
import tensorflow as tf

from dvfe.config.architecture import ANSATZES
from dvfe.electrons.ansatz import FRAMES, ORBITALS, TERMS, Sizes
from dvfe.electrons.frames import rotated
from dvfe.electrons.parts import Factors, Nuclei
from dvfe.layers import jets
from dvfe.layers.determinant import complex_log_det
from dvfe.layers.jets import Field
from dvfe.layers.pairs import Particles
from dvfe.layers.weights import Network, Weights
from dvfe.physics.system import box_length


class Surroundings(NamedTuple):
    """All that stays constant while electrons move: what the orbitals and each term prepared."""

    weights: Weights
    rotation: tf.Tensor | None  # [3, 3, B, 1]
    orbitals: Any
    terms: list[Any]


@keras.saving.register_keras_serializable("dvfe")
class WaveFunction(Network):
    """ψ = exp(J) det(G∘D(z)). The orbitals of `ansatz` give D, and its terms give J, G and z.

    The first N/2 electrons have spin up. Moving one by L along an axis multiplies ψ by
    exp(2πi·twist) for spin up and by the conjugate for spin down.
    """

    def __init__(
        self,
        n: int,
        rs: float,
        ansatz: str = "bands",
        depth: int = 4,
        width: int = 32,
        pair_width: int = 16,
        harmonics: int = 1,
        plane_waves: int = 57,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        sizes = Sizes(n, rs, depth, width, pair_width, harmonics, plane_waves, seed)
        super().__init__({**sizes._asdict(), "ansatz": ansatz}, **kwargs)
        self.rs, self.box, self.parts = rs, box_length(n, rs), ANSATZES[ansatz]
        self.terms = [TERMS[name](sizes) for name in self.parts.terms]
        self.orbitals = ORBITALS[self.parts.orbitals](sizes)

    def call(self, protons: tf.Tensor, electrons: tf.Tensor, twist: tf.Tensor) -> tf.Tensor:
        """Complex ln ψ `[B]` of positions `[B, N, 3]` in bohr and twists `[B, 3]` in 2π/L."""
        surroundings = self.surroundings(self.present_weights(), protons, twist)
        return tf.complex(*tf.unstack(self.log_psi(surroundings, electrons)))

    def surroundings(self, weights: Weights, protons: tf.Tensor, twist: tf.Tensor) -> Surroundings:
        rotation, twist = FRAMES[self.parts.frame](twist)
        nuclei = Nuclei(Particles(rotated(protons, rotation)), twist, self.box)
        terms = [term.prepare(weights, nuclei) for term in self.terms]
        return Surroundings(weights, rotation, self.orbitals.prepare(weights, nuclei), terms)

    def log_psi(self, around: Surroundings, electrons: tf.Tensor, order: int = 0) -> Field:
        """ln|ψ| and the phase, `[2, B]`. With `order=2` it is a jet in the ansatz's frame."""
        jastrow, matrix = self.jastrow_and_matrix(around, electrons, order)
        real_part = jets.linear(lambda part: tf.concat([part, tf.zeros_like(part)], 0), jastrow)
        return complex_log_det(matrix) + real_part

    def log_abs(self, around: Surroundings, electrons: tf.Tensor) -> tf.Tensor:
        """ln|ψ|, `[B]`."""
        return jets.value(self.log_psi(around, electrons))[0]

    def jastrow_and_matrix(
        self, around: Surroundings, electrons: tf.Tensor, order: int = 0
    ) -> tuple[Field, Field]:
        """J, `[1, B]`, and the real and imaginary parts of G∘D, `[2, B, N/2, N/2]`."""
        moving = Particles(rotated(electrons, around.rotation), groups=2, order=order)
        factors = Factors(0.0, moving.coordinates(), 1.0)
        for term, prepared in zip(self.terms, around.terms, strict=True):
            factors = term.apply(around.weights, prepared, moving, factors)
        jastrow = jets.linear(lambda part: tf.reduce_sum(part, axis=-1), factors.jastrow)
        return jastrow, self.orbitals.matrix(around.orbitals, factors.coordinates) * factors.pairing
