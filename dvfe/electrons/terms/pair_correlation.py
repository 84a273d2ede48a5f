"""The two-body term: a Jastrow factor with Kato's cusps, and a pair backflow."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.electrons.parts import Factors, Nuclei
from dvfe.layers.jets import Field
from dvfe.layers.pair_terms import PairTerms
from dvfe.layers.pairs import Pairs, Particles, cusp
from dvfe.layers.radial_sums import radial_sums
from dvfe.layers.weights import Network, Weights

ELECTRON_CUSPS = (0.25, 0.5)  # like and unlike spins
PROTON_CUSPS = (-1.0,)


@keras.saving.register_keras_serializable("dvfe")
class PairCorrelationTerm(Network):
    """J gains Σ u(x_ij) and z_j gains Σ η(x_ij) x_ij, over electrons and over protons i."""

    def __init__(self, rs: float, **kwargs: Any) -> None:
        super().__init__(dict(rs=rs), **kwargs)
        self.electron_jastrow = PairTerms(rs, 2, name="electron_jastrow")
        self.proton_jastrow = PairTerms(rs, name="proton_jastrow")
        self.electron_backflow = PairTerms(rs, 2, name="electron_backflow")
        self.proton_backflow = PairTerms(rs, name="proton_backflow")

    def prepare(self, weights: Weights, nuclei: Nuclei) -> Nuclei:
        return nuclei

    def apply(
        self, weights: Weights, prepared: Nuclei, electrons: Particles, factors: Factors
    ) -> Factors:
        among = Pairs(electrons, electrons, prepared.box)
        across = Pairs(prepared.protons, electrons, prepared.box)
        jastrow, z, stretch = factors.jastrow, factors.coordinates, prepared.stretch
        jastrow += self.electron_jastrow.jastrow(weights, among, ELECTRON_CUSPS, stretch) * 0.5
        jastrow += self.proton_jastrow.jastrow(weights, across, PROTON_CUSPS, stretch)
        z += self.electron_backflow.shift(weights, among)
        z += self.proton_backflow.shift(weights, across)
        return factors._replace(jastrow=jastrow, coordinates=z)

    def cell_bound_weights(self) -> list[str]:
        return []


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
