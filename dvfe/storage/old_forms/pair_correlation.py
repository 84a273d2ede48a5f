"""The two-body term: a Jastrow factor with Kato's cusps, and a pair backflow."""

from typing import Any

import keras

from dvfe.networks.electrons.parts import Factors, Nuclei
from dvfe.networks.electrons.terms.cusps import ELECTRON_CUSPS, PROTON_CUSPS
from dvfe.networks.layers.pair_terms import PairTerms
from dvfe.networks.layers.pairs import Pairs, Particles
from dvfe.networks.layers.weights import Network, Weights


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
