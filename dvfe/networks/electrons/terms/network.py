"""The neural term of Xie et al. (Algorithm S3): a FermiNet of protons and electrons."""

from typing import Any

import keras

from dvfe.networks.electrons.orbitals.occupations import twist_features
from dvfe.networks.electrons.parts import Factors, Nuclei
from dvfe.networks.layers import jets
from dvfe.networks.layers.backbone import FermiNet
from dvfe.networks.layers.pairs import Pairs, Particles
from dvfe.networks.layers.weights import Linear, Network, Weights
from dvfe.physics.composition import box_length


@keras.saving.register_keras_serializable("dvfe")
class NetworkTerm(Network):
    """The protons' features give J, and the electrons' a backflow and G = 1 + χ↑ W χ↓ᵀ.

    A positive `softening`, in bohr, makes the features smooth, so that they add no cusp.
    """

    def __init__(
        self,
        n: int,
        rs: float,
        depth: int,
        width: int,
        pair_width: int,
        harmonics: int,
        softening: float,
        seed: int,
        **kwargs: Any,
    ) -> None:
        sizes = dict(depth=depth, width=width, pair_width=pair_width, harmonics=harmonics)
        super().__init__(dict(n=n, rs=rs, softening=softening, seed=seed, **sizes), **kwargs)
        self._n, self._rs, self._smooth = n, rs, softening > 0
        self.backbone = FermiNet(
            box_length(n, rs), (1, 2), depth, width, pair_width, harmonics, 3, softening, seed
        )
        self.jastrow = Linear(width, 1, name="jastrow")
        self.backflow = Linear(width, 3, name="backflow")
        self.chi = Linear(width, width, 0.3, True, seed, name="chi")
        self.pairing = Linear(width, width, name="pairing")

    def prepare(self, weights: Weights, nuclei: Nuclei) -> Any:
        among = Pairs(nuclei.protons, nuclei.protons, nuclei.box)
        return nuclei, self.backbone.messages(weights, among, 0, nuclei.stretch)

    def apply(
        self, weights: Weights, prepared: Any, electrons: Particles, factors: Factors
    ) -> Factors:
        nuclei, messages = prepared
        start = twist_features(nuclei.twist, self._n)
        of_protons, of_electrons = self.backbone.apply(
            weights, [nuclei.protons, electrons], start, messages, nuclei.stretch
        )
        half = electrons.count // 2
        chi = self.chi.apply(weights, of_electrons)
        up = self.pairing.apply(weights, jets.linear(lambda part: part[..., :half], chi))
        g = jets.inner_products(up, jets.linear(lambda part: part[..., half:], chi)) + 1.0
        return factors._replace(
            jastrow=factors.jastrow + nuclei.as_shares(self.jastrow.apply(weights, of_protons)),
            coordinates=factors.coordinates + self.backflow.apply(weights, of_electrons) * self._rs,
            pairing=factors.pairing * g,
        )

    def cell_bound_weights(self) -> list[str]:
        """The features are in units of the cell, so the outputs would be stretched with it.

        A network that carries the cusps keeps them, since nothing could stand in for it.
        """
        outputs = (self.jastrow, self.backflow, self.pairing) if self._smooth else ()
        return [layer.kernel.name for layer in outputs]
