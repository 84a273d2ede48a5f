"""Calls a SavedModel's signatures with TensorFlow alone: MODEL INPUTS OUTPUTS, repeated."""

import sys

import numpy as np
import tensorflow as tf

if __name__ == "__main__":
    for folder, inputs, outputs in zip(*[iter(sys.argv[1:])] * 3, strict=True):
        model, values, results = tf.saved_model.load(folder), np.load(inputs), {}
        for signature in model.signatures.values():
            names = signature.structured_input_signature[1]
            results |= signature(**{name: tf.constant(values[name]) for name in names})
        np.savez(outputs, **results)
    assert "dvfe" not in sys.modules
    assert "tensorflow_probability" not in sys.modules
