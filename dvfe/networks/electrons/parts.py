"""The seams of the wave function ψ = exp(J) det(G∘D(z)): what its orbitals and terms must offer.

Each works in two stages. `prepare` runs once for each position of the protons, and the second
stage at every move of the electrons. All positions are in the frame of the ansatz.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import tensorflow as tf

from dvfe.config.architecture import LOCAL_RS_RANGE
from dvfe.networks.electrons.orbitals.occupations import Occupations
from dvfe.networks.layers import jets
from dvfe.networks.layers.jets import Field
from dvfe.networks.layers.pairs import Particles
from dvfe.networks.layers.weights import Weights
from dvfe.physics.composition import Composition

DENSITY_FEATURES = 3
_REACH_IN_RS = 1.94


class Nuclei(NamedTuple):
    """The nuclei in their cell.

    Attributes:
        protons: their positions and charges.
        twist: `[B, 3]`, in units of 2π/L.
        rs: the model's own, which sets the side of the cell that all positions are given in.
        stretch: `[B, 1]`. ψ is that of a cell, and of positions, this many times as large. One
            compiled kernel thus serves every density.
    """

    protons: Particles
    twist: tf.Tensor
    rs: float
    stretch: tf.Tensor
    composition: Composition

    @property
    def box(self) -> float:
        return self.composition.box(self.rs)

    @property
    def reach(self) -> float:
        """The range of the local terms, which fits in a cell of 14 electrons or more."""
        return min(_REACH_IN_RS * self.rs, self.box / 2)

    @property
    def helium(self) -> Particles:
        return Particles(self.protons.positions[..., self.composition.bonding :])

    def as_shares(self, of_nuclei: Field) -> Field:
        """Terms of J for some nuclei, `[1, B, N]`, padded to one for each electron."""
        extra = self.composition.electrons - jets.value(of_nuclei).shape[-1]
        if not extra:
            return of_nuclei
        return jets.linear(
            lambda x: tf.pad(x, [(0, 0)] * (x.shape.rank - 1) + [(0, extra)]), of_nuclei
        )

    def density_features(self) -> tf.Tensor:
        """1, t and t² for t = ln(true rs/1.5), `[3, B, 1]`, held still outside rs = 0.9 to 4.5."""
        t = tf.math.log(tf.clip_by_value(self.rs * self.stretch, *LOCAL_RS_RANGE) / 1.5)
        return tf.stack([tf.ones_like(t), t, t * t])


class Factors(NamedTuple):
    """ψ while its terms are being added.

    Attributes:
        jastrow: J, as a share for each electron, `[1, B, N]`.
        coordinates: the backflow coordinates z, `[3, B, N]`, in bohr.
        pairing: G, `[1, B, N/2, N/2]`.
        hardness: h, `[1, B, N]`, which weighs an electron's waves by their kinetic energy.
    """

    jastrow: Field | float
    coordinates: Field
    pairing: Field | float
    hardness: Field | float


class Term(Protocol):
    """A Keras layer that adds to J or z, or multiplies G."""

    def prepare(self, weights: Weights, nuclei: Nuclei) -> Any: ...

    def apply(
        self, weights: Weights, prepared: Any, electrons: Particles, factors: Factors
    ) -> Factors: ...

    def cell_bound_weights(self) -> list[str]:
        """The names of the weights that lose their meaning at another N."""


class Orbitals(Protocol):
    """A Keras layer that gives the geminal. `occupations` is None if it has no stored waves.

    The first `constant_parts` of what it prepares do not depend on where the nuclei are.
    """

    occupations: Occupations | None
    constant_parts: int

    def hamiltonian(self, weights: Weights, nuclei: Nuclei) -> tf.Tensor | None:
        """A Hermitian matrix `[B, K, K]` whose spectrum `prepare` needs, if there is one."""

    def prepare(
        self, weights: Weights, nuclei: Nuclei, spectrum: Sequence[tf.Tensor]
    ) -> list[tf.Tensor]:
        """Real tensors `[B, ...]`. `spectrum` holds the eigenvalues and the eigenvectors.

        For an excited state it also holds each spin's occupations of them, `[B, 2, K]`.
        """

    def log_det(self, prepared: Sequence[tf.Tensor], factors: Factors) -> Field:
        """The real and imaginary parts of ln det(G∘D), `[2, B]`."""
