"""A model as data: the true f is the model's, plus its modes, plus a local remainder.

Each mode has an amplitude of unit variance that drifts slowly over the states. Those amplitudes
are shared errors of the fit, so a model that is tested in one place is corrected in the next.
The remainder stands for errors of other shapes. It is a rougher random function, whose size
in each quantity is a share of what the modes allow there.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Self

import numpy as np
import scipy.sparse

from dvfe.physics.system import atomic_volume, mass_density
from tools.tabulation.joining import bumps
from tools.tabulation.joining.gaussian import Rows
from tools.tabulation.joining.mesh import (
    ENTROPY,
    EXPANSION,
    FREE,
    PRESSURE,
    STIFFNESS,
    Mesh,
    Sparse,
    differenced,
    quantities,
    thermal_energy,
)
from tools.tabulation.models.interface import Model, Species

# These set the errors wherever a model rules, and how fast a tested model's correction is
# forgotten. All were chosen by hand.
# An amplitude drifts in ln ρ and in ln(T + T₀). Well below T₀, an error of the cold energy is
# the same at every T: if it drifted, it would be an entropy of many k_B.
_DRIFT_X, _DRIFT_Y, _COLD_KELVIN = 0.8, 1.5, 20_000
_REMAINDER_SHARE, _REMAINDER_LENGTH = 0.5, 0.7
_AREA = 12 * _REMAINDER_LENGTH**2  # over which the rows weigh as one: the variance is then ~1
_FLOORS = np.array([2e-4, 2e-4, 2e-4, 1e-3, 1e-3, 1e-3])  # in k_B T: of the differences and knots
_LEAST_NOVELTY = 0.1  # so that a model of the cold fluid alone still fixes its cold energy
_EDGE, _LEAST_WEIGHT = 0.15, 0.1  # over which a model fades at the edge of its use, and to what

_NEGLIGIBLE = 0.05  # an amplitude that moves all its rows together by fewer errors is dropped


@dataclasses.dataclass(frozen=True)
class Sample:
    """What a model says at S states. It is zero where the model is not `usable`.

    Attributes:
        values: the quantities of `mesh.py`, `[6, S]`.
        modes: the derivatives of each mode, `[6, K, S]`.
    """

    name: str
    states: np.ndarray
    values: np.ndarray
    modes: np.ndarray
    molecular_fraction: np.ndarray
    usable: np.ndarray

    @classmethod
    def of(cls, model: Model, species: Species, states: np.ndarray) -> Self:
        def fields(at: np.ndarray) -> np.ndarray:
            volume = atomic_volume(1.0) * mass_density(1.0) / np.exp(at[:, 0])
            found = model.predict(species, volume, np.exp(at[:, 1]))
            modes = (found.modes[name] for name in sorted(found.modes))
            return np.array([found.usable, found.molecular_fraction, found.free_energy, *modes])

        with np.errstate(invalid="ignore", over="ignore"):
            found = differenced(fields, states)
            values = quantities(found[:, 2])
        usable = (found[0, 0] > 0) & np.isfinite(found).all(axis=(0, 1))
        values, found = np.where(usable, values, 0), np.where(usable, found, 0)
        return cls(model.name, states, values, found[:, 3:], found[0, 1], usable)

    @functools.cached_property
    def errors(self) -> np.ndarray:
        """Of each quantity, `[6, S]`. An error of a slope allows for that of the value."""
        f, p, s, k, a, c = np.sum(quantities(self.modes) ** 2, axis=1)
        p, s = p + f / _DRIFT_X**2, s + f * (_warmth(self.states) / _DRIFT_Y) ** 2
        floors = _FLOORS[:, None] * thermal_energy(self.states)
        return np.sqrt(np.array([f, p, s, k + p, a + s, c + s]) + floors**2)


def weights(mesh: Mesh, sample: Sample) -> np.ndarray:
    """One over the remainder of each quantity at each node, `[6, N]`, fading at the edge."""
    inside = np.clip(2 * mesh.blurred(sample.usable.astype(float), _EDGE) - 1, _LEAST_WEIGHT, 1)
    return sample.usable * inside / sample.errors / _REMAINDER_SHARE


def model_rows(mesh: Mesh, sample: Sample) -> Rows:
    """Each quantity at each node, and the gradients of the second derivatives."""
    used, blocks = sample.usable, []
    for index, weight in enumerate(weights(mesh, sample) * np.sqrt(_novelty(sample))):
        parts = []
        for orders in [(0, 0), (1, 0), (0, 1)] if index >= STIFFNESS else [(0, 0)]:
            slope, mean = mesh.differences(*orders)
            scale = np.sqrt(mean @ mesh.areas / _AREA) * _REMAINDER_LENGTH ** sum(orders)
            part = Sparse(slope * (scale * np.exp(mean @ np.log(weight + ~used)))[:, None])
            parts.append(part[mean @ ~used == 0][:, used])
        blocks.append(scipy.sparse.vstack(parts))
    rows = Sparse(scipy.sparse.block_diag(blocks))  # of the quantities at the usable nodes
    design = rows @ scipy.sparse.vstack([operator[used] for operator in mesh.operators])
    shared = [np.zeros((rows.shape[0], 0))]
    for shifts in _amplitudes(sample):
        columns = rows @ shifts.reshape(rows.shape[1], -1)
        shared.append(-columns[:, np.einsum("rk,rk->k", columns, columns) > _NEGLIGIBLE**2])
    return Rows(Sparse(design), rows @ sample.values[:, used].ravel(), np.hstack(shared))


def _novelty(sample: Sample) -> np.ndarray:
    """How far an isotherm is new evidence, `[6, S]`: an error of the cold energy counts once."""
    shares = np.ones_like(sample.errors)
    shares[FREE] = sample.errors[ENTROPY] / sample.errors[FREE]
    shares[[PRESSURE, STIFFNESS]] = sample.errors[EXPANSION] / sample.errors[PRESSURE]
    return np.clip(shares, _LEAST_NOVELTY, 1)


def _amplitudes(sample: Sample) -> Iterator[np.ndarray]:
    """For each mode, the quantities `[6, U, B]` of it times each bump, at the usable states."""
    states = sample.states[sample.usable]
    warmth = _warmth(states)[:, None]
    along = bumps.bumps(np.log(np.exp(states[:, 1]) + _COLD_KELVIN), _DRIFT_Y)
    along[2] = along[2] * warmth**2 + along[1] * warmth * (1 - warmth)
    along[1] *= warmth
    drifts = bumps.outer(bumps.bumps(states[:, 0], _DRIFT_X), along)
    for mode in np.moveaxis(sample.modes[..., sample.usable, None], 1, 0):
        yield quantities(bumps.product(mode, drifts))


def _warmth(states: np.ndarray) -> np.ndarray:
    """∂ln(T + T₀)/∂ln T."""
    return 1 / (1 + _COLD_KELVIN * np.exp(-states[:, 1]))
