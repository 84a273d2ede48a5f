"""A dissociating fluid whose free energy is known, and flawed models and points of it."""

import dataclasses

import numpy as np

from dvfe.physics.system import atomic_volume, mass_density
from dvfe.substance.scan_fit.points import Points
from tests.substance.dissociating import STATES
from tools.tabulation.joining.mesh import differenced, quantities, thermal_energy
from tools.tabulation.joining.point_rows import in_rydberg
from tools.tabulation.models.interface import Prediction


def bond(states):
    return 0.06 / (1 + (np.exp(states[:, 0]) / 0.6) ** 2) / thermal_energy(states) - 2


def free_energy(states):
    density, kt = np.exp(states[:, 0]), thermal_energy(states)
    cold = -1 + 0.35 * density**2 / (1 + 0.8 * density ** (4 / 3))
    liquid = states @ [1, -1.5] + 6 + 0.8 * np.log1p(density / np.sqrt(kt))
    return cold + kt * (liquid - 0.3 * np.logaddexp(0, bond(states)))


def exact(states):
    return quantities(differenced(free_energy, states))


@dataclasses.dataclass
class Flawed:
    """Its error grows with density if `side` is 1, and falls if it is -1.

    The error is not one of its modes: their amplitudes vary with the state.
    """

    name: str
    side: int
    edge: float
    seed: int = 0

    def predict(self, species, volume, kelvin):
        states = np.log([atomic_volume(1.0) * mass_density(1.0) / volume, kelvin]).T
        reach = (np.exp(states[:, 0]) / self.edge) ** self.side
        kt = thermal_energy(states)
        modes = {"cold": 0.004 * reach**2, "warm": 0.15 * kt * reach}
        generator, error = np.random.default_rng([self.seed, self.side + 1]), 0
        for mode in modes.values():
            phase, slope = generator.uniform(0, 2 * np.pi), generator.normal(0, 0.4)
            error += mode * np.sqrt(2) * np.cos(phase + slope * states[:, 0] + np.log(kt + 0.1) / 2)
        fraction = 1 / (1 + np.exp(-bond(states)))
        return Prediction(free_energy(states) + error, modes, fraction, reach < 1)


def models(seed=0):
    return [Flawed("gas", 1, 0.2, seed), Flawed("plasma", -1, 4.0, seed)]


def points(seed=0, offset=0.0, shared=1.0):
    """With noise, and a shared error of `shared` × (0.005 Ry, 0.05 k_B); `offset` is added to f."""
    states, generator = np.log(STATES.T), np.random.default_rng(seed)
    cold, warm, tilt, bend = shared * generator.normal(size=4)

    def wrong(at):
        entropy = 0.05 * (warm + bend * (at @ [0.4, 0.4] - 3.4))
        return free_energy(at) + 0.005 * (cold + tilt * at[:, 0] / 2) + thermal_energy(at) * entropy

    units = in_rydberg(states)
    values = quantities(differenced(wrong, states))[[0, 2, 1]].T / units + [offset, 0, 0]
    noise = np.column_stack([np.full((len(states), 2), [7e-4, 0.02]), 0.01 * values[:, 2]])
    systematic = np.column_stack([np.full((len(states), 2), [0.0055, 0.06]), 0.0026 / units[:, 2]])
    return Points(
        isotope="hydrogen",
        states=states,
        values=values + noise * generator.normal(size=noise.shape),
        covariance=noise[:, None] ** 2 * np.eye(3),
        shared=np.zeros((len(states), 3, 0)),
        systematic=systematic,
        quantum=np.zeros_like(values),
        molecular_fraction=1 / (1 + np.exp(-bond(states))),
        surveys=np.full(len(states), np.nan),
        base=np.nan * values,
        base_covariance=np.full((len(states), 3, 3), np.nan),
    )
