"""The local neural term: each electron's share of J, backflow and hardness from its neighbours."""

import math
from typing import Any

import keras
import tensorflow as tf

from dvfe.networks.electrons.parts import DENSITY_FEATURES, Factors, Nuclei
from dvfe.networks.electrons.terms.cusps import kato_cusps
from dvfe.networks.layers import jets
from dvfe.networks.layers.few_directions import of_each_target
from dvfe.networks.layers.jets import Field
from dvfe.networks.layers.neighbour_sums import NeighbourSums
from dvfe.networks.layers.pairs import Particles
from dvfe.networks.layers.radial_sums import Sums
from dvfe.networks.layers.weights import Linear, Network, Weights
from dvfe.physics.composition import HELIUM

_CORE_GAIN = 3.0  # of the linear path near helium, which has the furthest to go


@keras.saving.register_keras_serializable("dvfe")
class NeighbourhoodTerm(Network):
    """A perceptron of each electron's invariants, beside Kato's cusps.

    Sums over the electrons and the protons within reach give scalars and vectors. The scalars and
    the squares of mixed vectors go through `depth` layers of `width` features, which give the
    electron's J and h, and the weight of each vector in its backflow. A linear path beside them
    holds the two- and three-body terms. Both depend on rs. Nothing depends on N, the twist or the
    cell's axes. Every nucleus counts as its charge's worth of protons, and `helium` adds a `_Core`.
    """

    def __init__(
        self, depth: int, width: int, channels: int, seed: int, helium: bool = False, **kwargs: Any
    ) -> None:
        sizes = dict(depth=depth, width=width, channels=channels)
        super().__init__(dict(sizes, seed=seed, helium=helium), **kwargs)
        many, few = math.ceil(3 * channels / 4), math.ceil(channels / 2)
        self.electrons = NeighbourSums(many, few, 2, seed, name="near_electrons")
        self.protons = NeighbourSums(channels, many, 1, seed, name="near_protons")
        vectors, invariants = many + few, many + 2 * channels
        self.mixing = Linear(vectors, channels, 1.0, seed=seed, name="vector_mixing")
        self.density = Linear(DENSITY_FEATURES, width, 1.0, seed=seed, name="hidden_density")
        self.hidden = [
            Linear(width if i else invariants, width, 1.0, i > 0, seed, name=f"hidden_{i}")
            for i in range(depth)
        ]
        self.outputs = Linear(width, 2 + vectors, name="outputs")
        self.linear_path = Linear(DENSITY_FEATURES, 2 * invariants + vectors, name="linear_path")
        self._sizes, self._of_protons = [invariants, invariants, vectors], channels + 3 * many
        self.core = _Core(width, channels, vectors, seed) if helium else None

    def prepare(self, weights: Weights, nuclei: Nuclei) -> Any:
        features = nuclei.density_features()
        path = tf.split(self.linear_path.apply(weights, features), self._sizes)
        return nuclei, self.density.apply(weights, features), path

    def apply(
        self, weights: Weights, prepared: Any, electrons: Particles, factors: Factors
    ) -> Factors:
        nuclei, bias, (of_jastrow, of_hardness, of_backflow) = prepared
        protons, cell = nuclei.protons, (nuclei.box, nuclei.reach, nuclei.stretch)

        def network(among: Field, across: Field) -> Field:
            """J, h and the backflow, `[5, B, N]`."""
            of_electrons, to_electrons = self.electrons.parts(among)
            of_protons, to_protons = self.protons.parts(across)
            if self.core:
                of_helium = jets.features(across, self._of_protons, jets.value(across).shape[0])
            vectors = [jets.concat(axis) for axis in zip(to_electrons, to_protons, strict=True)]
            squares = sum(jets.square(self.mixing.apply(weights, axis)) for axis in vectors)
            invariants = jets.concat([of_electrons, of_protons, squares])
            inputs = self.hidden[0].apply(weights, invariants) + bias
            hidden = jets.tanh(
                inputs + self.core.inputs(weights, of_helium) if self.core else inputs
            )
            for layer in self.hidden[1:]:
                hidden += jets.tanh(layer.apply(weights, hidden))
            outputs = self.outputs.apply(weights, hidden)
            gates = jets.features(outputs, 2, 2 + self._sizes[-1]) + of_backflow
            jastrow = jets.features(outputs, 0, 1) + jets.sum_features(invariants * of_jastrow)
            hardness = jets.features(outputs, 1, 2) + jets.sum_features(invariants * of_hardness)
            result = jets.concat(
                [jastrow, hardness, *(jets.sum_features(x * gates) for x in vectors)]
            )
            if self.core:
                result += self.core.outputs(weights, nuclei, of_helium, hidden, vectors)
            return result

        among = self.electrons.apply(weights, electrons, electrons, *cell)
        across = self.protons.apply(weights, protons, electrons, *cell)
        if self.core:
            more = self.core.sums.apply(weights, nuclei.helium, electrons, *cell)
            across = Sums(jets.concat([across.total, more.total]))
        result = of_each_target(network, among, across)
        cusps = kato_cusps(electrons, nuclei) * nuclei.stretch
        return factors._replace(
            jastrow=factors.jastrow + jets.features(result, 0, 1) + cusps,
            coordinates=factors.coordinates + jets.features(result, 2, 5) * (nuclei.reach / 2),
            hardness=factors.hardness + jets.features(result, 1, 2),
        )

    def cell_bound_weights(self) -> list[str]:
        return []


@keras.saving.register_keras_serializable("dvfe")
class _Core(Network):
    """What an electron's neighbourhood gains near helium. All of it vanishes out of its reach.

    Sums over the helium nuclei give further scalars and vectors. The scalars enter the perceptron,
    and weigh further outputs of it, which lets a 1s pair have a correlation of its own.
    """

    def __init__(self, width: int, channels: int, vectors: int, seed: int, **kwargs: Any) -> None:
        super().__init__(dict(width=width, channels=channels, vectors=vectors, seed=seed), **kwargs)
        self._scalars, self._own = channels, math.ceil(channels / 4)
        self.sums = NeighbourSums(channels, self._own, 1, seed, name=f"{HELIUM}sums")
        self.first = Linear(channels, width, name=f"{HELIUM}inputs")
        self.last = Linear(width, 2 * channels + self._own, name=f"{HELIUM}outputs")
        self.direct = Linear(
            DENSITY_FEATURES, 2 * channels + self._own, name=f"{HELIUM}linear_path"
        )
        self.gates = Linear(channels, vectors, name=f"{HELIUM}gates")

    def inputs(self, weights: Weights, sums: Field) -> Field:
        """To the perceptron's first layer."""
        return self.first.apply(weights, self.sums.parts(sums)[0])

    def outputs(
        self, weights: Weights, nuclei: Nuclei, sums: Field, hidden: Field, vectors: list[Field]
    ) -> Field:
        """J, h and the backflow, `[5, B, N]`, which also moves along the other `vectors`."""
        (scalars, own), count = self.sums.parts(sums), self._scalars
        outputs = self.last.apply(weights, hidden)
        outputs += self.direct.apply(weights, nuclei.density_features() * _CORE_GAIN)
        *of_scalars, of_own = (
            jets.features(outputs, start, min(start + count, 2 * count + self._own))
            for start in range(0, 3 * count, count)
        )
        gates = self.gates.apply(weights, scalars)
        backflow = (
            jets.sum_features(x * of_own) + jets.sum_features(y * gates)
            for x, y in zip(own, vectors, strict=True)
        )
        return jets.concat([*(jets.sum_features(scalars * x) for x in of_scalars), *backflow])
