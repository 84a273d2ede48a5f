"""Kato's cusps, which keep the local energy finite where two particles meet."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.networks.electrons.parts import Factors, Nuclei
from dvfe.networks.layers.jets import Field
from dvfe.networks.layers.pairs import Particles, cusp
from dvfe.networks.layers.radial_sums import radial_sums
from dvfe.networks.layers.weights import Network, Weights

ELECTRON_CUSPS = (0.25, 0.5)  # like and unlike spins
PROTON_CUSPS = (-1.0,)  # for each unit of charge


@keras.saving.register_keras_serializable("dvfe")
class StretchedCuspsTerm(Network):
    """Keeps the cusps that a network has learned right when its cell is stretched.

    Stretching flattens them, so J gains Kato's cusps times the stretch less 1. That is nothing at
    the model's own density, but it is what frees the pressure's derivative of the virial's noise.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__({}, **kwargs)

    def prepare(self, weights: Weights, nuclei: Nuclei) -> Nuclei:
        return nuclei

    def apply(
        self, weights: Weights, prepared: Nuclei, electrons: Particles, factors: Factors
    ) -> Factors:
        change = kato_cusps(electrons, prepared) * (prepared.stretch - 1)
        return factors._replace(jastrow=factors.jastrow + change)

    def cell_bound_weights(self) -> list[str]:
        return []


def kato_cusps(electrons: Particles, nuclei: Nuclei) -> Field:
    """Each electron's share `[1, B, N]` of a J with exact cusps, which ends at the reach."""

    def total(sources: Particles, slopes: np.ndarray) -> Field:
        kernel = tf.constant(slopes[None, :, None, None], electrons.positions.dtype)
        sums = radial_sums(
            sources, electrons, nuclei.box, lambda r: [cusp(r, nuclei.reach)], kernel, scalars=1
        )
        return sums.dense()

    among = total(electrons, np.array(ELECTRON_CUSPS) / 2)
    return among + total(nuclei.protons, np.array(PROTON_CUSPS))
