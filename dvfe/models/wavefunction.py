"""The Jastrow-geminal wave function of the electrons (Xie et al., Algorithm S3)."""

import dataclasses
import math
from typing import Any

import keras
import tensorflow as tf

from dvfe.models import jets
from dvfe.models.backbone import FermiNet
from dvfe.models.bands import Bands
from dvfe.models.determinant import complex_log_det
from dvfe.models.geminal import band_matrix, plane_wave_matrix
from dvfe.models.jets import Field
from dvfe.models.occupations import Occupations
from dvfe.models.pair_terms import ELECTRON_CUSPS, PROTON_CUSPS, PairTerms
from dvfe.models.pairs import Pairs, Particles
from dvfe.models.weights import Linear, Network, Weights
from dvfe.physics.system import box_length

_SOFTENING_BOHR = 0.4


@dataclasses.dataclass(frozen=True)
class Surroundings:
    """All that stays constant while electrons move, in the frame where the network works."""

    weights: Weights
    rotation: tf.Tensor | None  # [3, 3, B, 1]
    protons: Particles
    proton_messages: list[tf.Tensor]
    twist_features: tf.Tensor
    wave_vectors: tf.Tensor
    occupations: tf.Tensor  # λ [B, K], or with bands Λ [B, K, K]


@keras.saving.register_keras_serializable("dvfe")
class WaveFunction(Network):
    """ψ = exp(J) det(G∘D), with G = 1 + χ↑ W χ↓ᵀ and D the plane-wave geminal of backflow z.

    The first N/2 electrons have spin up. Moving one by L along an axis multiplies ψ by
    exp(2πi·twist) for spin up and by the conjugate for spin down.

    With `ansatz="cusp"`, J gains a two-body term with Kato's cusps and z a pair shift; the
    network's features are smooth, so that the cusps stay exact; λ gains a Fermi factor; and all
    coordinates are first turned by the symmetry of the cube that gives 0 ≤ q_x ≤ q_y ≤ q_z, so
    that equivalent twists share what is learned. With `ansatz="bands"`, the protons' potential
    also mixes the plane waves of D.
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
        sizes = dict(depth=depth, width=width, pair_width=pair_width, harmonics=harmonics)
        form = dict(n=n, rs=rs, ansatz=ansatz, plane_waves=plane_waves, seed=seed)
        super().__init__({**sizes, **form}, **kwargs)
        self.rs, self.box, self.has_cusps = rs, box_length(n, rs), ansatz != "paper"
        softening = _SOFTENING_BOHR if self.has_cusps else 0.0
        self.backbone = FermiNet(
            self.box, (1, 2), depth, width, pair_width, harmonics, 3, softening, seed
        )
        self.jastrow = Linear(width, 1, name="jastrow")
        self.backflow = Linear(width, 3, name="backflow")
        self.chi = Linear(width, width, 0.3, True, seed, name="chi")
        self.pairing = Linear(width, width, name="pairing")
        self.occupations = Occupations(
            n, plane_waves, width, self.has_cusps, seed, shifted=ansatz == "bands"
        )
        if self.has_cusps:
            self.electron_jastrow = PairTerms(rs, 2, name="electron_jastrow")
            self.proton_jastrow = PairTerms(rs, name="proton_jastrow")
            self.electron_backflow = PairTerms(rs, 2, name="electron_backflow")
            self.proton_backflow = PairTerms(rs, name="proton_backflow")
        self.bands = Bands(n, rs) if ansatz == "bands" else None

    def call(self, protons: tf.Tensor, electrons: tf.Tensor, twist: tf.Tensor) -> tf.Tensor:
        """Complex ln ψ `[B]` of positions `[B, N, 3]` in bohr and twists `[B, 3]` in 2π/L."""
        surroundings = self.surroundings(self.present_weights(), protons, twist)
        return tf.complex(*tf.unstack(self.log_psi(surroundings, electrons)))

    def surroundings(self, weights: Weights, protons: tf.Tensor, twist: tf.Tensor) -> Surroundings:
        rotation = None
        if self.has_cusps:
            rotation, twist = _irreducible(twist)
        nuclei = Particles(_rotated(protons, rotation))
        k = self.occupations.wave_vectors(twist) * (2 * math.pi / self.box)
        occupations = self.occupations.apply(weights, twist)
        if self.bands is not None:
            occupations = self.bands.apply(weights, nuclei.positions, k, occupations)
        return Surroundings(
            weights,
            rotation,
            nuclei,
            self.backbone.messages(weights, Pairs(nuclei, nuclei, self.box), source=0),
            self.occupations.twist_features(twist),
            k,
            occupations,
        )

    def log_psi(self, around: Surroundings, electrons: tf.Tensor, order: int = 0) -> Field:
        """ln|ψ| and the phase, `[2, B]`. With `order=2` it is a jet in the network's frame."""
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
        weights = around.weights
        moving = Particles(_rotated(electrons, around.rotation), groups=2, order=order)
        of_protons, of_electrons = self.backbone.apply(
            weights, [around.protons, moving], around.twist_features, around.proton_messages
        )
        jastrow = self.jastrow.apply(weights, of_protons)
        z = moving.coordinates() + self.backflow.apply(weights, of_electrons) * self.rs
        if self.has_cusps:
            among, across = Pairs(moving, moving, self.box), Pairs(around.protons, moving, self.box)
            jastrow += self.electron_jastrow.jastrow(weights, among, ELECTRON_CUSPS) * 0.5
            jastrow += self.proton_jastrow.jastrow(weights, across, PROTON_CUSPS)
            z += self.electron_backflow.shift(weights, among)
            z += self.proton_backflow.shift(weights, across)
        half = moving.count // 2
        chi = self.chi.apply(weights, of_electrons)
        up = self.pairing.apply(weights, jets.linear(lambda part: part[..., :half], chi))
        g = jets.inner_products(up, jets.linear(lambda part: part[..., half:], chi)) + 1.0
        geminal = plane_wave_matrix if self.bands is None else band_matrix
        d = geminal(z, around.wave_vectors, around.occupations)
        return jets.linear(lambda part: tf.reduce_sum(part, axis=-1), jastrow), d * g


def _irreducible(twist: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The signed permutation that maps each twist into the irreducible wedge, and its image."""
    twist = twist - tf.round(twist)
    # Ranked in float32, so that sampling and float64 energies always agree on the frame.
    size = tf.abs(tf.cast(twist, tf.float32))
    axes = tf.range(3)
    ties = (size[:, None] == size[..., None]) & (axes < axes[:, None])
    rank = tf.reduce_sum(tf.cast((size[:, None] < size[..., None]) | ties, tf.int32), axis=-1)
    signs = 1 - 2 * tf.cast(twist < 0, twist.dtype)
    rotation = tf.cast(rank[:, None] == axes[:, None], twist.dtype) * signs[:, None]
    image = tf.reduce_sum(rotation * twist[:, None], axis=-1)
    return tf.transpose(rotation, (1, 2, 0))[..., None], image


def _rotated(positions: tf.Tensor, rotation: tf.Tensor | None) -> tf.Tensor:
    """`[B, N, 3]` to `[3, B, N]` in the network's frame."""
    by_axis = tf.transpose(positions, (2, 0, 1))
    return by_axis if rotation is None else jets.short_sum(rotation * by_axis, axis=1)
