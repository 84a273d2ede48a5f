"""A free energy's properties and their errors, at the states that any two of ρ, T, P, s, e name."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from dvfe.physics import units
from dvfe.substance.derivatives import (
    DENSITY,
    ENERGY,
    ENTROPY,
    HYDROGEN_J_KG,
    PRESSURE,
    TEMPERATURE,
    Derivatives,
    Values,
    as_coordinate,
    as_share,
    thermodynamics,
)
from dvfe.substance.free_energy import EDGE, FreeEnergy, chunks
from dvfe.substance.states.inversion import Inversion

Columns: TypeAlias = dict[str, np.ndarray]

# These are no derivatives of f. Their errors are not known, and are given as NaN.
DESCRIPTIONS = ("molecular_fraction", "ab_initio")
_STEP, _SHIFT = 1e-5, 1e-8  # in x or y, and in Ry
_ROUNDING = 1e-9  # what differences leave of an error that is zero, as a share of the value
_ERRORS_CHUNK = 512


class Substance:
    """States are `[S, 2]` as in `derivatives.py`, or `[S, 3]` each with its fraction of helium."""

    def __init__(
        self, free_energy: FreeEnergy, inversion: Inversion | None = None, helium: float = 0.0
    ) -> None:
        self.free_energy, self.region, self.helium = free_energy, free_energy.region, helium
        self.inversion = inversion or Inversion(free_energy)
        self._limits = [*(self.region.low - EDGE).tolist(), *(self.region.high + EDGE).tolist()]

    def values(self, states: np.ndarray) -> Columns:
        parts = [
            self._described(*self._columns(states[part]))
            for part in chunks(len(states), self.free_energy.chunk)
        ]
        return parts[0] if len(parts) == 1 else _joined(parts)

    def errors(self, states: np.ndarray, held: Sequence[str] = (DENSITY, TEMPERATURE)) -> Columns:
        """One standard deviation, with the two properties in `held` fixed."""
        parts = chunks(len(states), _ERRORS_CHUNK)
        return _joined([spreads(self.responses(states[part], held)) for part in parts])

    def responses(
        self,
        states: np.ndarray,
        held: Sequence[str],
        derived: Callable[[Columns], Columns] = lambda values: {},
        pushes: Mapping[str, np.ndarray] | None = None,
    ) -> Columns:
        """How far each of K modes moves each property, `[S, K]`, with those in `held` fixed.

        Args:
            derived: further properties, from the others.
            pushes: what the modes add to some of those by another way, each `[S, K]`.
        """
        x, y, helium = self._columns(states)

        def properties(x: np.ndarray, y: np.ndarray, derivatives: Derivatives) -> Columns:
            values = self._properties(x, y, helium, derivatives)
            return values | derived(values)

        derivatives, modes = self.free_energy.modes(x, y, helium)
        here = properties(x, y, derivatives)

        def slopes(moved: Sequence[Columns], step: float) -> np.ndarray:
            """`[S, properties, moves]`."""
            return np.transpose([[(x[name] - here[name]) / step for name in here] for x in moved])

        shifted = np.asarray(derivatives) + _SHIFT * np.eye(6)[..., None]
        change = slopes([properties(x, y, each) for each in shifted], _SHIFT) @ modes
        for name, push in (pushes or {}).items():
            change[:, list(here).index(name)] += push
        if set(held) != {DENSITY, TEMPERATURE}:  # the state moves, so as to hold them
            beside = [(x + _STEP, y), (x, y + _STEP)]
            moved = [properties(*at, self.free_energy.described(*at, helium)[0]) for at in beside]
            by_state, rows = slopes(moved, _STEP), [list(here).index(name) for name in held]
            change -= by_state @ _solve(by_state[:, rows], change[:, rows])
            change[:, rows] = 0
        change[np.linalg.norm(change, axis=-1) < _ROUNDING * np.abs([*here.values()]).T] = 0
        return dict(zip(here, change.swapaxes(0, 1), strict=True))

    def roots(
        self, given: Mapping[str, np.ndarray], helium: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Every state with two given properties, each `[S]`, after the index that it answers."""
        if helium is None:
            helium = np.full(len(next(iter(given.values()))), self.helium)
        mass = self.free_energy.mass_ratio(helium)
        with np.errstate(invalid="ignore", divide="ignore"):
            wanted = {name: as_coordinate(name, x, mass) for name, x in given.items()}
        parts = []
        for part in chunks(len(helium), self.free_energy.chunk):
            owners, states = self.inversion.roots(
                {k: x[part] for k, x in wanted.items()}, helium[part]
            )
            parts.append((owners + part.start, states))
        if len(parts) == 1:
            return parts[0]
        owners, states = map(np.concatenate, zip(*parts, strict=True))
        return owners, states

    def states(self, given: Mapping[str, np.ndarray]) -> np.ndarray:
        """The fluid ones, `[S, 2]`; NaN where there is none or several."""
        owners, states = self.roots(given)
        fluid = ~self.is_solid(self.values(states), states[:, 2])
        owners, states = owners[fluid], states[fluid]
        found = np.full((len(next(iter(given.values()))), 2), np.nan)
        found[owners] = states[:, :2]
        found[np.bincount(owners, minlength=len(found)) > 1] = np.nan
        return found

    def alone(
        self, given: Mapping[str, float], helium: float, near: float | None
    ) -> dict[str, float] | None:
        """The values at one state, with no arrays; None unless it is plainly the one meant."""
        mass = self.free_energy.mass_ratio(helium)
        wanted = {name: as_coordinate(name, x, mass) for name, x in given.items()}
        if not (self.free_energy.stable and math.isfinite(sum(wanted.values()))):
            return None
        if near is not None:
            near = as_coordinate(TEMPERATURE if DENSITY in given else DENSITY, float(near), mass)
        if (state := self.inversion.root(wanted, helium, near)) is None:
            return None
        (x, y), (left, bottom, right, top) = state, self._limits
        if not (left <= x <= right and bottom <= y <= top):
            return None
        values = self._described(float(x), float(y), helium)
        return None if self.is_solid(values, helium) else values

    def is_solid(self, values: Mapping[str, Values], helium: Values) -> Values:
        return values[TEMPERATURE] * (1 + EDGE) < self.free_energy.melting(values[PRESSURE], helium)

    @functools.cached_property
    def nodes(self) -> tuple[np.ndarray, Columns]:
        """A fine grid of the fluid's states, and their values."""
        states = np.stack(np.meshgrid(*self.free_energy.axes), axis=-1).reshape(-1, 2)
        states = np.concatenate([states[self.region.covers(states)], self.region.corners])
        with np.errstate(all="ignore"):
            values = self.values(states)
        fluid = ~self.is_solid(values, self.helium) & np.isfinite(values[PRESSURE])
        return states[fluid], {name: x[fluid] for name, x in values.items()}

    def _columns(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        helium = states[:, 2] if states.shape[1] > 2 else np.full(len(states), self.helium)
        return states[:, 0], states[:, 1], helium

    def _described(self, x: Values, y: Values, helium: Values) -> dict[str, Values]:
        derivatives, *shares = self.free_energy.described(x, y, helium)
        values = self._properties(x, y, helium, derivatives)
        for name, share in zip(DESCRIPTIONS, shares, strict=True):
            values[name] = as_share(share)
        return values

    def _properties(
        self, x: Values, y: Values, helium: Values, derivatives: Derivatives
    ) -> dict[str, Values]:
        mass = self.free_energy.mass_ratio(helium)
        values, j_kg = thermodynamics(x, y, derivatives, mass), HYDROGEN_J_KG / mass
        values["entropy_j_kg_k"] = values[ENTROPY] * (j_kg * units.RYDBERG_PER_KELVIN)
        values["energy_j_kg"] = (values[ENERGY] - self.free_energy.ground_state(helium)) * j_kg
        return values


def spreads(responses: Columns) -> Columns:
    errors = {name: np.sqrt(np.einsum("sk,sk->s", x, x)) for name, x in responses.items()}
    return errors | {name: np.full_like(errors[DENSITY], np.nan) for name in DESCRIPTIONS}


def _joined(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For `[S, 2, 2]`. A singular one spoils only its own state."""
    (a, b), (c, d) = np.moveaxis(matrices, 0, -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.moveaxis(np.array([[d, -b], [-c, a]]) / (a * d - b * c), -1, 0) @ right
