"""What helium adds to the energy U. All of it is local or a pair term, so it serves any mixture."""

from typing import Any, NamedTuple

import keras
import tensorflow as tf

from dvfe.networks.layers.weights import Linear, Network, Weights
from dvfe.networks.protons.readout import DENSITY_FEATURES, Readout
from dvfe.networks.protons.surroundings import SHELLS, WAVE_BANDS, Neighbours, total, wave_sums
from dvfe.physics.composition import HELIUM, Composition

_WIDTH, _LAST_WIDTH, _DIPOLES = 24, 12, 6
_SHELL_SCREENING = 1.5  # in 1/bohr: about the decay of the repulsion of two free atoms


class Screening(NamedTuple):
    """How hydrogen's terms depend on the density.

    Attributes:
        rs: `[B, 1]`.
        density: its features, `[3, B, 1]`.
        kappa: the core's wave number in 1/bohr, `[B, 1]`.
        fading: the factor of the terms in k, `[B]`.
    """

    rs: tf.Tensor
    density: tf.Tensor
    kappa: tf.Tensor
    fading: tf.Tensor | float


@keras.saving.register_keras_serializable("dvfe")
class HeliumEnergy(Network):
    """A core, a trunk and a head as hydrogen has them, over the longer reach that helium needs.

    Pairs of H and He, and of He and He, have their own terms in r and in k. A perceptron sees each
    atom's neighbours of both species, and a proton's `of_hydrogen` features, which know its bond.
    It counts for helium atoms, and for protons as far as they have helium near.
    """

    def __init__(self, of_hydrogen: int, **kwargs: Any) -> None:
        super().__init__(dict(of_hydrogen=of_hydrogen), **kwargs)
        self.likeness = self.add_weight((SHELLS,), "zeros", name=f"{HELIUM}likeness")
        self.dipoles = Linear(SHELLS, _DIPOLES, 1.0, name=f"{HELIUM}dipoles")
        inputs = 2 * SHELLS + _DIPOLES + of_hydrogen + 1 + DENSITY_FEATURES
        self.first = Linear(inputs, _WIDTH, 1.0, name=f"{HELIUM}first")
        self.last = Linear(_WIDTH + DENSITY_FEATURES, _LAST_WIDTH, 1.0, name=f"{HELIUM}last")
        self.readout = Readout(2 * SHELLS, 2 * WAVE_BANDS, 2 * _LAST_WIDTH, HELIUM)

    def as_hydrogen_sees(self, weights: Weights, near: Neighbours) -> tf.Tensor:
        """`near.shells`, in which helium counts as a learned number of protons."""
        other = near.are_helium()[1]
        return near.shells * (1 - other + other * weights[self.likeness][..., None, None])

    def headless_and_features(
        self,
        weights: Weights,
        nuclei: tf.Tensor,
        composition: Composition,
        state: Screening,
        of_hydrogen: tf.Tensor,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """As `Readout.apply`, of `nuclei` `[B, N, 3]`. `of_hydrogen` is `[F, B, N]`."""
        near = Neighbours(nuclei, state.rs, composition, far=True)
        own, other = near.are_helium()
        by_species = tf.concat([near.shells * (1 - other), near.shells * other], axis=0)
        counts, broad = total(by_species), by_species[::2] + by_species[1::2]
        dipoles = [self.dipoles.apply(weights, total(broad * axis)) for axis in near.direction]
        density = state.density * tf.ones_like(own)
        seen = [counts, tf.add_n([x * x for x in dipoles]), of_hydrogen * (1 - own), own, density]
        hidden = tf.tanh(self.first.apply(weights, tf.concat(seen, axis=0)))
        hidden = tf.tanh(self.last.apply(weights, tf.concat([hidden, density], axis=0)))
        beside = tf.tanh(total(near.envelope * other)) * (1 - own)
        of_pairs, *of_atoms = (
            tf.reduce_sum(x, axis=-1) for x in (counts * own, hidden * own, hidden * beside)
        )
        waves = _wave_terms(nuclei, state.rs, composition) * state.fading
        kappa, r = (state.kappa**4 + _SHELL_SCREENING**4) ** 0.25, near.distance
        charges = 2 * (own + other)  # Z_I Z_J, or 0 for two protons
        core = charges * tf.exp(-kappa * r) / r * near.envelope / 2
        terms = tf.concat([of_pairs, waves, *of_atoms], axis=0)
        return self.readout.apply(weights, terms, core, r, state.density)


def _wave_terms(nuclei: tf.Tensor, rs: tf.Tensor, composition: Composition) -> tf.Tensor:
    """The `wave_sums` of the pairs of H and He, and of those of He and He."""
    helium = composition.is_helium
    both, of_hydrogen, of_helium = (
        wave_sums(nuclei, rs, composition, x) for x in (1 + helium, 1 - helium, 2 * helium)
    )
    return tf.concat([both - of_hydrogen - of_helium, of_helium], axis=0)
