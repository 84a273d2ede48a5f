"""The neutral fluid alone, minimised in one variable: a check on the models that hold ions too."""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import expit, log_expit

from dvfe.physics.units import KELVIN_PER_HARTREE, RYDBERG_PER_KELVIN
from tools.tabulation.models import ideal_gas
from tools.tabulation.models.interface import Prediction, Species
from tools.tabulation.models.neutral_excess import excess, excess_modes, is_solved

_HOTTEST_KELVIN = {"hydrogen": 12_000, "deuterium": 12_000, "helium": 25_000}
_MOST_IONISED = 0.01


class NeutralFluid:
    """The exact ideal gas and the excess of `neutral_excess`, with no ions or excited electrons."""

    name = "neutral fluid"

    def predict(self, species: Species, volume: np.ndarray, kelvin: np.ndarray) -> Prediction:
        nuclei = 1 / volume
        atom = ideal_gas.atom_standard_potential(species, kelvin) + np.log(nuclei)
        if species == "helium":
            bound, free = np.zeros_like(nuclei), np.ones_like(nuclei)
            ideal = atom - 1
        else:
            molecule = ideal_gas.molecule_standard_potential(species, kelvin) + np.log(nuclei / 2)
            odds = _log_odds(species, nuclei, kelvin, molecule - 2 * atom)
            bound, free = expit(odds), expit(-odds)
            ideal = bound * (molecule + log_expit(odds) - 1) / 2
            ideal += free * (atom + log_expit(-odds) - 1)
        state = species, bound * nuclei / 2, free * nuclei, kelvin
        rydberg = RYDBERG_PER_KELVIN * kelvin
        modes = {name: rydberg * volume * mode for name, mode in excess_modes(*state).items()}
        ionised = _ionised_share(species, nuclei, kelvin)
        modes["ionisation"] = -2 * rydberg * ionised
        usable = (kelvin <= _HOTTEST_KELVIN[species]) & (ionised < _MOST_IONISED)
        usable &= is_solved(species, nuclei, kelvin)
        return Prediction(rydberg * (ideal + volume * excess(*state)), modes, bound, usable)


def _log_odds(
    species: Species, nuclei: np.ndarray, kelvin: np.ndarray, binding: np.ndarray
) -> np.ndarray:
    """ln x/(1 - x) at the least f, where x is the molecular fraction.

    The ideal gas has ln x - 2 ln(1 - x) + `binding` = 0, and the excess adds twice its ∂/∂x.
    """

    def push(odds: np.ndarray, nuclei: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
        more, fewer = (
            excess(species, x * nuclei / 2, (1 - x) * nuclei, kelvin)
            for x in (expit(odds) + 1e-5, expit(odds) - 1e-5)
        )
        return (more - fewer) / (1e-5 * nuclei)

    def imbalance(odds: np.ndarray, binding: np.ndarray, *state: np.ndarray) -> np.ndarray:
        return log_expit(odds) - 2 * log_expit(-odds) + binding + push(odds, *state)

    # f is stationary in x, so it is far more exact than the root. Beyond ±40 nothing changes it.
    ends = np.full_like(nuclei, -40.0), np.full_like(nuclei, 40.0)
    root = find_root(imbalance, ends, args=(binding, nuclei, kelvin), tolerances={"xatol": 1e-7})
    return np.where(root.success, root.x, np.where(root.f_bracket[0] > 0, *ends))


def _ionised_share(species: Species, nuclei: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """By Saha's equation for lone atoms, while it is small; f then falls by twice this in k_B T."""
    atom = ideal_gas.ATOMS[species]
    states = 4 if species == "helium" else 1
    log_crowd = np.log(nuclei / states) + ideal_gas.log_thermal_volume(1, kelvin)
    return np.exp(-(log_crowd + atom.ionisation[0] * KELVIN_PER_HARTREE / kelvin) / 2)
