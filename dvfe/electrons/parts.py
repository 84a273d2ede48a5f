"""The seams of the wave function ψ = exp(J) det(G∘D(z)): what its orbitals and terms must offer.

Each works in two stages. `prepare` runs once for each position of the protons, and the second
stage at every move of the electrons. All positions are in the frame of the ansatz.
"""

from typing import Any, NamedTuple, Protocol

import tensorflow as tf

from dvfe.electrons.occupations import Occupations
from dvfe.layers.jets import Field
from dvfe.layers.pairs import Particles
from dvfe.layers.weights import Weights


class Nuclei(NamedTuple):
    """The protons, the twist `[B, 3]` in units of 2π/L, and the cell's side in bohr."""

    protons: Particles
    twist: tf.Tensor
    box: float


class Factors(NamedTuple):
    """ψ while its terms are being added.

    Attributes:
        jastrow: J, as a share for each particle, `[1, B, N]`.
        coordinates: the backflow coordinates z, `[3, B, N]`, in bohr.
        pairing: G, `[1, B, N/2, N/2]`.
    """

    jastrow: Field | float
    coordinates: Field
    pairing: Field | float


class Term(Protocol):
    """A Keras layer that adds to J or z, or multiplies G."""

    def prepare(self, weights: Weights, nuclei: Nuclei) -> Any: ...

    def apply(
        self, weights: Weights, prepared: Any, electrons: Particles, factors: Factors
    ) -> Factors: ...

    def cell_bound_weights(self) -> list[str]:
        """The names of the weights that lose their meaning at another N."""


class Orbitals(Protocol):
    """A Keras layer that gives D, as real and imaginary parts `[2, B, N/2, N/2]`."""

    occupations: Occupations

    def prepare(self, weights: Weights, nuclei: Nuclei) -> Any: ...

    def matrix(self, prepared: Any, coordinates: Field) -> Field: ...
