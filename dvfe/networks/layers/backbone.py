"""The periodic FermiNet that both networks are built on (Xie et al., Algorithm S1)."""

from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.jets import Field
from dvfe.networks.layers.pairs import Pairs, Particles
from dvfe.networks.layers.weights import Linear, Network, Weights, project


@keras.saving.register_keras_serializable("dvfe")
class FermiNet(Network):
    """Translation-invariant, permutation-equivariant features of particles in a cube.

    Each one-particle layer maps [h_j, the mean of h over each group, the mean of the pair
    features h_ij over each group of i] through a dense layer and tanh. Each pair layer maps h_ij
    alone. All but the first layer of each stream are residual.

    Args:
        box: the side of the cube, in bohr.
        groups: the number of groups in each species.
        depth: one-particle layers. There is one pair layer fewer.
        start_width: the number of features that every particle starts with.
        softening: see `Pairs.periodic_features`.
    """

    def __init__(
        self,
        box: float,
        groups: Sequence[int] = (1,),
        depth: int = 3,
        width: int = 32,
        pair_width: int = 16,
        harmonics: int = 1,
        start_width: int = 0,
        softening: float = 0.0,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        sizes = dict(depth=depth, width=width, pair_width=pair_width, start_width=start_width)
        form = dict(box=box, groups=tuple(groups), harmonics=harmonics, softening=softening)
        super().__init__({**sizes, **form, "seed": seed}, **kwargs)
        self.box, self.groups = box, tuple(groups)
        self.harmonics, self.softening = harmonics, softening
        self._widths = [start_width] + [width] * (depth - 1)
        self._pair_widths = [1 + 6 * harmonics] + [pair_width] * (depth - 1)
        self.particle_layers = [
            Linear(own + sum(groups) * (own + pair), width, 1.0, True, seed, name=f"particle_{i}")
            for i, (own, pair) in enumerate(zip(self._widths, self._pair_widths, strict=True))
        ]
        self.pair_layers = [
            Linear(inputs, pair_width, 1.0, True, seed, name=f"pair_{i}")
            for i, inputs in enumerate(self._pair_widths[:-1])
        ]

    def call(self, positions: Sequence[tf.Tensor], start: tf.Tensor | None = None) -> Any:
        """Positions `[B, N, 3]` of each species to its features `[B, N, width]`."""

        def features(weights: Weights, *rows: tf.Tensor) -> list[tf.Tensor]:
            species = [
                Particles(tf.transpose(x, (2, 0, 1)), groups)
                for x, groups in zip(rows[: len(positions)], self.groups, strict=True)
            ]
            first = None if start is None else tf.transpose(rows[-1])[..., None]
            return [tf.transpose(x, (1, 2, 0)) for x in self.apply(weights, species, first)]

        return self.with_present_weights(features, *positions, *([] if start is None else [start]))

    def apply(
        self,
        weights: Weights,
        species: Sequence[Particles],
        start: tf.Tensor | None = None,
        first_messages: Sequence[tf.Tensor] | None = None,
        stretch: tf.Tensor | float = 1.0,
    ) -> list[Field]:
        """The features `[width, B, N]` of each species.

        Args:
            start: `[start_width, B, 1]`.
            first_messages: `messages` among the first species, if they are known already.
            stretch: the true length of a bohr of the positions, `[B, 1]`.
        """
        indices = range(len(species))
        messages = {
            (source, target): first_messages
            if first_messages is not None and source == target == 0
            else self.messages(
                weights, Pairs(species[source], species[target], self.box), source, stretch
            )
            for source in indices
            for target in indices
        }
        streams = [] if start is None else [tf.tile(start, (1, 1, s.count)) for s in species]
        for depth, layer in enumerate(self.particle_layers):
            inputs = [sum(messages[s, target][depth] for s in indices) for target in indices]
            if streams:
                own, means, _ = self._kernels(weights, depth)
                shared = project(means, self._group_means(streams))
                inputs = [x + project(own, streams[i]) + shared for i, x in enumerate(inputs)]
            outputs = [jets.tanh(layer.add_bias(weights, x)) for x in inputs]
            streams = [x + streams[i] for i, x in enumerate(outputs)] if depth else outputs
        return streams

    def messages(
        self, weights: Weights, pairs: Pairs, source: int, stretch: tf.Tensor | float
    ) -> list[Field]:
        """What the pairs from species `source` add to the input of each one-particle layer."""
        stream = pairs.periodic_features(self.harmonics, self.softening / stretch)
        messages = [pairs.pool(stream, self._kernels(weights, 0)[2][source])]
        for depth, layer in enumerate(self.pair_layers):
            output = jets.tanh(layer.apply(weights, stream))
            stream = output + stream if depth else output
            messages.append(pairs.pool(stream, self._kernels(weights, depth + 1)[2][source]))
        return messages

    def _kernels(self, weights: Weights, depth: int) -> tuple[Any, Any, list[tf.Tensor]]:
        """A layer's rows for the particle, for the group means and for each species' pairs."""
        width, pair_width = self._widths[depth], self._pair_widths[depth]
        sizes = [width, sum(self.groups) * width, *(g * pair_width for g in self.groups)]
        own, means, *pairs = tf.split(weights[self.particle_layers[depth].kernel], sizes)
        return own, means, pairs

    def _group_means(self, streams: Sequence[Field]) -> Field:
        """`[all groups·F, B, 1]`."""

        def means(stream: Field, groups: int) -> Field:
            def operation(part: tf.Tensor) -> tf.Tensor:
                mean = tf.reduce_mean(tf.reshape(part, (*part.shape[:-1], groups, -1)), axis=-1)
                return tf.concat(tf.split(mean, groups, axis=-1), axis=0)

            return jets.linear(operation, stream)

        return jets.concat([means(s, g) for s, g in zip(streams, self.groups, strict=True)])
