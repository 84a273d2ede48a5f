"""What every model of the fluid offers to the fit that joins them."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

import numpy as np

Species = Literal["hydrogen", "deuterium", "helium"]


class Prediction(NamedTuple):
    """A model's answer at S states. Every array is `[S]`, and finite where the model is usable.

    Attributes:
        free_energy: Helmholtz's f in Ry per nucleus, from separate nuclei and electrons at rest,
            with no nuclear spin in the entropy. It is smooth enough to be differenced twice.
        modes: the independent systematic errors, by name. Each is the smooth, signed change of f,
            in Ry, when one doubtful ingredient moves by one standard deviation. The isotopes of
            hydrogen have the same names, and share those errors.
        molecular_fraction: the share of the nuclei that are bound in molecules.
        usable: where the modes describe the model's error; elsewhere the model says nothing.
    """

    free_energy: np.ndarray
    modes: Mapping[str, np.ndarray]
    molecular_fraction: np.ndarray
    usable: np.ndarray


class Model(Protocol):
    """One approximation to the free energy of a pure fluid."""

    @property
    def name(self) -> str:
        """A word or two, for reports."""

    def predict(self, species: Species, volume: np.ndarray, kelvin: np.ndarray) -> Prediction:
        """At volumes per nucleus in bohr³ and temperatures in K, both `[S]`."""
