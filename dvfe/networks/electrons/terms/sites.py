"""The correlation of electrons that share a nucleus."""

from typing import Any

import keras
import tensorflow as tf

from dvfe.networks.electrons.parts import DENSITY_FEATURES, Factors, Nuclei
from dvfe.networks.layers import jets
from dvfe.networks.layers.neighbour_sums import NeighbourSums
from dvfe.networks.layers.pairs import Particles
from dvfe.networks.layers.weights import Linear, Network, Weights
from dvfe.physics.composition import HELIUM


@keras.saving.register_keras_serializable("dvfe")
class SiteTerm(Network):
    """J gains Σ_I Σ_f (a_f n_If + b_f) n_If + c_f |m_If|², with coefficients that follow rs.

    n and m are the charges and the dipoles of the electrons around proton I, under `channels`
    learned radial weights. Their squares are electron-electron-proton terms: they keep two
    electrons from one atom, and on opposite sides of it. With `helium`, I runs over those nuclei.
    """

    def __init__(self, channels: int, seed: int, helium: bool = False, **kwargs: Any) -> None:
        super().__init__(dict(channels=channels, seed=seed, helium=helium), **kwargs)
        self._helium, name = helium, HELIUM * helium + "site"
        self.electrons = NeighbourSums(channels, channels, 1, seed, name=f"{name}_electrons")
        self.coefficients = Linear(DENSITY_FEATURES, 3 * channels, name=f"{name}_coefficients")

    def prepare(self, weights: Weights, nuclei: Nuclei) -> Any:
        return nuclei, tf.split(self.coefficients.apply(weights, nuclei.density_features()), 3)

    def apply(
        self, weights: Weights, prepared: Any, electrons: Particles, factors: Factors
    ) -> Factors:
        nuclei, (a, b, c) = prepared
        cell = nuclei.box, nuclei.reach, nuclei.stretch
        sites = nuclei.helium if self._helium else nuclei.protons
        sums = self.electrons.apply(weights, electrons, sites, *cell)
        charges, dipoles = self.electrons.parts(sums.dense())
        terms = jets.square(charges) * a + charges * b + sum(map(jets.square, dipoles)) * c
        return factors._replace(
            jastrow=factors.jastrow + nuclei.as_shares(jets.sum_features(terms))
        )

    def cell_bound_weights(self) -> list[str]:
        return []
