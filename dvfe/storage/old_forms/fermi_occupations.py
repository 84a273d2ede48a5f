"""Occupations of plane waves that have a Fermi factor."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.networks.electrons.orbitals.occupations import Occupations
from dvfe.networks.layers.weights import Weights

_STARTING_SHIFT = 4.0


@keras.saving.register_keras_serializable("dvfe")
class FermiOccupations(Occupations):
    """The paper's λ, times a Fermi function of |n + twist|².

    With `shifted`, that function's edge lies a learned number of widths below the Fermi level.
    An open shell then starts far below the filled ones, and stays there when bands amplify it.
    """

    def __init__(
        self, n: int, count: int, width: int, seed: int, shifted: bool = False, **kwargs: Any
    ) -> None:
        super().__init__(n, count, width, seed, **kwargs)
        self._arguments += (("shifted", shifted),)
        self.log_smearing = self.add_weight((), "zeros", name="log_smearing")
        self.fermi_shift = None
        if shifted:
            self.fermi_shift = self.add_weight((), "zeros", name="fermi_shift")
            self.fermi_shift.assign(_STARTING_SHIFT)

    def apply(self, weights: Weights, twist: tf.Tensor) -> tf.Tensor:
        smearing = tf.exp(weights[self.log_smearing])[:, None]
        shift = 0.0 if self.fermi_shift is None else weights[self.fermi_shift][:, None]
        fermi = tf.sigmoid(-self._height_above_edge(twist) / smearing - shift)
        return super().apply(weights, twist) * fermi

    def start_from_fermi_sea(self, twists: np.ndarray, smearing: float) -> None:
        self.log_smearing.assign(np.log(smearing))
        shape = self.last.kernel.shape
        self.last.set_weights([np.zeros(shape), np.full(shape[1], np.log(np.e - 1))])
