"""What each proton sees of the others, as sums that keep their meaning at any N.

Arrays of pairs are `[..., K, B, N]`: the neighbour, the sample and the proton. Lengths are in bohr.
"""

import math

import numpy as np
import tensorflow as tf

from dvfe.physics.cell import charged, minimum_image
from dvfe.physics.composition import Composition
from dvfe.physics.plane_waves import fermi_radius, half_space_waves
from dvfe.physics.waves import cos_sin

SHELLS, WAVE_BANDS = 10, 5
_REACH_IN_RS, _LONGEST_REACH_BOHR = 1.94, 6.5
_FIRST_SHELL_BOHR, _SHELL_SPACING = 0.7, 0.23  # the second is in ln r
_WAVE_CUTOFF_IN_KF = 2.4
# Seven neighbours are within reach on average. In a large cell only the nearest few are looked at.
_MOST_NEIGHBOURS, _MORE_IF_FAR, _LARGE_CELL = 18, 8, 40


class Neighbours:
    """The nearest images within 1.94 rs, which fits in a cell of 14 atoms or more.

    Attributes:
        distance: r, which is 1 on the diagonal.
        distinct: 0 on the diagonal, and else 1.
        direction: the three components of the unit vector.
        envelope: falls smoothly from 1 to 0 at the reach, and is 0 on the diagonal.
        shells: Gaussians in ln r times the envelope, `[SHELLS, K, B, N]`. They level off
            towards r = 0, where no data would fix them.
    """

    def __init__(
        self, protons: tf.Tensor, rs: tf.Tensor, composition: Composition, far: bool = False
    ) -> None:
        """`protons` is `[B, N, 3]` and `rs` is `[B, 1]`.

        The `far` reach is that of a fluid with two electrons for each atom. It needs 28 electrons.
        """
        n, dtype = protons.shape[1], protons.dtype
        box, self.composition = composition.box(rs), composition
        reach, most = _REACH_IN_RS * 2 ** (far / 3) * rs, _MOST_NEIGHBOURS + _MORE_IF_FAR * far
        reach = tf.minimum(tf.minimum(reach, box / 2), _LONGEST_REACH_BOHR)
        self._nearest = _nearest(protons, box, most) if n > _LARGE_CELL else None
        own = tf.transpose(protons, (2, 0, 1))
        pairs = zip(tf.unstack(own), tf.unstack(self.of_neighbours(own)), strict=True)
        apart = [minimum_image(x - other, box) for x, other in pairs]
        diagonal = tf.eye(n, dtype=dtype)[:, None] if self._nearest is None else 0.0
        squared = tf.add_n([x * x for x in apart]) + diagonal
        inverse = tf.math.rsqrt(squared)
        self.distance, self.direction = squared * inverse, [x * inverse for x in apart]
        self.distinct = 1 - diagonal
        self.envelope = tf.square(tf.nn.relu(1 - tf.square(squared / reach**2))) * self.distinct
        floored = squared * squared + _FIRST_SHELL_BOHR**4
        position = tf.math.log(floored / _FIRST_SHELL_BOHR**4) / (4 * _SHELL_SPACING)
        centres = tf.constant(np.arange(SHELLS)[:, None, None, None], dtype)
        self.shells = tf.exp(-0.8 * tf.square(position - centres)) * self.envelope

    def are_helium(self) -> tuple[tf.Tensor, tf.Tensor]:
        """1 where the atom is helium, `[1, B, N]`, and where its neighbour is, `[K, B, N or 1]`."""
        own = tf.zeros_like(self.distance[:1]) + self.composition.is_helium
        return own, self.of_neighbours(own)[0]

    def of_hydrogen(self, of_pairs: tf.Tensor) -> tf.Tensor:
        """`[..., K, B, N]`, with 0 for each pair that has a helium atom."""
        if not self.composition.helium:
            return of_pairs
        own, other = self.are_helium()
        return of_pairs * ((1 - own) * (1 - other))

    def of_neighbours(self, features: tf.Tensor) -> tf.Tensor:
        """The protons' `[F, B, N]` as each one's neighbours', `[F, K, B, N or 1]`."""
        if self._nearest is None:
            return tf.transpose(features, (0, 2, 1))[..., None]
        return tf.gather(tf.reshape(features, (features.shape[0], -1)), self._nearest, axis=1)


def _nearest(protons: tf.Tensor, box: tf.Tensor, count: int) -> tf.Tensor:
    """Indices `[K, B, N]` into the B·N protons."""
    batch, n, _ = protons.shape
    axes = tf.unstack(tf.cast(tf.stop_gradient(protons / box[..., None]), tf.float32), axis=-1)
    squared = tf.add_n([tf.square(minimum_image(x[:, None] - x[..., None], 1.0)) for x in axes])
    _, indices = tf.math.top_k(tf.reshape(-squared - tf.eye(n), (-1, n)), count)
    return tf.reshape(tf.transpose(indices), (-1, batch, n)) + n * tf.range(batch)[:, None]


def total(of_pairs: tf.Tensor) -> tf.Tensor:
    """Sums `[..., K, B, N]` over the neighbours."""
    return tf.reduce_sum(of_pairs, axis=-3)


def quadrupoles(x: tf.Tensor, y: tf.Tensor, z: tf.Tensor) -> list[tf.Tensor]:
    """The five harmonics of a unit vector whose products sum to P₂(cos θ)."""
    root = math.sqrt(3)
    return [root * x * y, root * y * z, root * z * x, root / 2 * (x * x - y * y), 1.5 * z * z - 0.5]


def wave_sums(
    protons: tf.Tensor, rs: tf.Tensor, composition: Composition, counted: np.ndarray
) -> tf.Tensor:
    """Σ_k w(k/k_F) |ρ_k|²/N under each of `WAVE_BANDS` smooth windows w, `[WAVE_BANDS, B]`.

    These hold the pair interaction beyond the neighbours, with its Friedel oscillation. Each
    nucleus adds to ρ what `counted` `[N]` says, and N counts the electrons.
    """
    n, charges = composition.electrons, counted[:, None]
    waves = half_space_waves(_WAVE_CUTOFF_IN_KF * fermi_radius(n))
    lengths = np.linalg.norm(waves, axis=-1) / fermi_radius(n)
    offsets = (np.maximum(lengths, 0.8) - np.linspace(0.8, 2.2, WAVE_BANDS)[:, None]) / 0.35
    windows = np.exp(-(offsets**2)) * (1 - (lengths / _WAVE_CUTOFF_IN_KF) ** 16) ** 2
    fractions = tf.reshape(protons / composition.box(rs)[..., None], (-1, 3))
    turns = tf.reshape(
        fractions @ tf.constant(waves.T, protons.dtype), (-1, len(charges), len(waves))
    )
    power = tf.add_n(
        [tf.square(tf.reduce_sum(charged(part, charges), axis=1)) for part in cos_sin(turns)]
    )
    return tf.matmul(tf.constant(windows / n, protons.dtype), power, transpose_b=True)
