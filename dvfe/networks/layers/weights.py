"""Weights as tensors, and the Keras layers that take them.

Compiled kernels receive a network's weights as one vector, in their own precision and on their
own device. The vector may have a column for each sample. The gradient with respect to it is
then the per-sample score, which autodiff forms as layer inputs times output cotangents.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.chunks import on_any_batch
from dvfe.networks.layers.jets import Field


class Weights:
    """Values for a layer's trainable variables, each with a last axis of size 1 or B."""

    def __init__(self, layer: keras.Layer, vector: tf.Tensor) -> None:
        """`vector` is `[P]`, or `[P, B]` for a copy per sample."""
        columns = vector[:, None] if vector.shape.rank == 1 else vector
        variables, self.dtype = layer.trainable_weights, vector.dtype
        pieces = tf.split(columns, [math.prod(v.shape) for v in variables])
        self._values = {
            id(v): tf.reshape(piece, (*v.shape, columns.shape[1]))
            for v, piece in zip(variables, pieces, strict=True)
        }

    def __getitem__(self, variable: keras.Variable) -> tf.Tensor:
        return self._values[id(variable)]


@keras.saving.register_keras_serializable("dvfe")
class Network(keras.Layer):
    """A float64 layer that is rebuilt from the keyword arguments of its constructor."""

    def __init__(self, arguments: Mapping[str, Any], **kwargs: Any) -> None:
        super().__init__(**{**kwargs, "dtype": "float64"})
        self._arguments = tuple(arguments.items())

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), **dict(self._arguments)}

    def build(self, input_shape: Any = None) -> None:
        """The constructor has made every variable, since none depends on the input's shape."""

    def vector(self) -> tf.Tensor:
        """The present values of all trainable variables, `[P]`."""
        return tf.concat([tf.reshape(v.value, [-1]) for v in self.trainable_weights], axis=0)

    def present_weights(self) -> Weights:
        return Weights(self, self.vector())

    def with_present_weights(self, function: Callable[..., Any], *rows: tf.Tensor) -> Any:
        """`function(weights, *rows)`, also for a batch size of None. For a layer's `call`."""
        weights = self.present_weights()
        return on_any_batch(lambda *chunk: function(weights, *chunk), *rows)

    def by_name(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Splits a vector `[P]` into arrays named after the trainable variables."""
        variables = self.trainable_weights
        pieces = np.split(vector, np.cumsum([math.prod(v.shape) for v in variables])[:-1])
        return {v.name: p.reshape(v.shape) for v, p in zip(variables, pieces, strict=True)}

    def as_vector(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        """The inverse of `by_name`."""
        return np.concatenate([arrays[v.name].reshape(-1) for v in self.trainable_weights])


@keras.saving.register_keras_serializable("dvfe")
class Linear(Network):
    """An affine map of the feature axis. Its kernel starts with variance gain²/inputs."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        gain: float = 0.0,
        use_bias: bool = False,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            dict(inputs=inputs, outputs=outputs, gain=gain, use_bias=use_bias, seed=seed), **kwargs
        )
        random = np.random.default_rng([seed, *self.name.encode()])
        start = gain / math.sqrt(inputs) * random.standard_normal((inputs, outputs))
        self.kernel = self.add_weight(start.shape, "zeros", name=f"{self.name}.kernel")
        self.kernel.assign(start)
        self.bias = None
        if use_bias:
            self.bias = self.add_weight((outputs,), "zeros", name=f"{self.name}.bias")

    def call(self, x: tf.Tensor) -> tf.Tensor:
        return self.apply(self.present_weights(), x)

    def apply(self, weights: Weights, x: Field) -> Field:
        """`[inputs, ..., B, N]` to `[outputs, ..., B, N]`."""
        return self.add_bias(weights, project(weights[self.kernel], x))

    def add_bias(self, weights: Weights, x: Field) -> Field:
        if self.bias is None:
            return x
        bias = weights[self.bias]
        middle = (1,) * (jets.value(x).shape.rank - 3)
        return x + tf.reshape(bias, (bias.shape[0], *middle, bias.shape[1], 1))


def project(kernel: tf.Tensor, x: Field) -> Field:
    """Contracts the features of `[in, ..., B, N]` with a kernel `[in, out, 1 or B]`."""
    inputs, outputs, copies = kernel.shape

    def transposed() -> tf.Tensor:
        if kernel.dtype != tf.float64 or not isinstance(x, jets.Jet):
            return tf.transpose(kernel[..., 0])
        # XLA folds a plain transpose into the product, by a routine that is slow for these.
        order = np.arange(inputs * outputs).reshape(inputs, outputs).T
        return tf.gather(tf.reshape(kernel, [-1]), order)

    def contract(part: tf.Tensor) -> tf.Tensor:
        if copies == 1:
            flat = tf.matmul(transposed(), tf.reshape(part, (inputs, -1)))
        else:
            samples = tf.reshape(part, (inputs, -1, copies, part.shape[-1]))
            flat = tf.einsum("iob,idbn->odbn", kernel, samples)
        return tf.reshape(flat, (outputs, *(size or -1 for size in part.shape[1:])))

    return jets.linear(contract, x)
