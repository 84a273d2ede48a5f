"""The correction `electron_heat`: all of it, or what a cell of thermal electrons lacks."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dvfe.evaluation.corrections.band_work import affordable, each_in_time
from dvfe.evaluation.corrections.bands import FINE_MESH, band_levels, basis_size
from dvfe.evaluation.corrections.budget import Correction, correction
from dvfe.evaluation.corrections.heat.warm_electrons import cell_heat, electron_heat
from dvfe.physics import units
from dvfe.physics.statistics import Estimate, jackknife
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import the_four
from dvfe.physics.twists import monkhorst_pack

_STRONGER_POTENTIAL, _HEAT_SHARE = 1.25, 0.2
_STEP = 1e-4
_FROZEN_HARTREE = 1.0  # takes a level out of the reach of any temperature
_REACH_IN_KT = 14  # of the bulk's waves, above the Fermi energy


def heat_correction(
    system: System, frames: np.ndarray, overdue: Callable[[], bool], spins: Any = 0.0
) -> Correction:
    """From the last `frames` `[F, N, 3]`, as many as a few seconds allow, or fewer if `overdue`.

    `spins` `[F]` are the lone atoms whose entropy the cell has counted. Their levels add no heat.
    """
    count, box = basis_size(system.electrons, system.rs), system.box
    charges, per_atom = system.composition.charges, system.composition.electrons_per_atom
    spins = np.broadcast_to(spins, len(frames))[-affordable(count) :]
    frames, random = frames[-len(spins) :], np.random.default_rng(0)
    twists = random.uniform(-0.5, 0.5, (len(frames), 3))
    pairs = np.floor(spins / 2 + random.random(len(frames)))
    places = np.arange(system.electrons) - (system.electrons - 1) / 2  # from the Fermi level
    frozen = _FROZEN_HARTREE * np.sign(places) * (np.abs(places) < pairs[:, None])

    def levels(index: int) -> list[np.ndarray]:
        """As they are, in a wider cell, and in a stronger potential."""
        return [
            band_levels(frames[index] * scale, charges, twists[index], box * scale, count, strength)
            + frozen[index]
            for scale, strength in ((1, 1), (math.exp(_STEP / 3), 1), (1, _STRONGER_POTENTIAL))
        ]

    here, wider, bound = np.swapaxes(each_in_time(levels, len(frames), overdue), 0, 1)
    slopes = (wider - here) / _STEP

    def four(levels: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return the_four(system, *per_atom * electron_heat(levels, slopes, system.kt))

    values = four(here, slopes)
    stronger = four(bound, slopes) - values
    # The pressure is as doubtful as a term of that size that scales as the ideal gas's does.
    stronger[-1] = the_four(system, 0.0, 0.0, stronger[0] / units.RYDBERG_PER_HARTREE * 2 / 3)[-1]
    estimates = jackknife(lambda kept: four(here[kept], slopes[kept]), len(here))
    return correction(estimates, [stronger, _HEAT_SHARE * values])


def remaining_heat(
    system: System, frames: np.ndarray, kept: int, overdue: Callable[[], bool]
) -> Correction:
    """The bulk's heat, less that of the cell's own twists, numbers of electrons and `kept` levels.

    Its doubt is how far the ideal gas differs from the bands.
    """
    n, box, charges = system.electrons, system.box, system.composition.charges
    hot = round(n / 2 * (1 + _REACH_IN_KT * system.degeneracy) ** 1.5)
    count, meshes = max(basis_size(n, system.rs), hot, kept), (FINE_MESH, system.twists)
    frames = frames[-affordable(count) :]
    twists = {t: np.random.default_rng(0).permutation(monkhorst_pack(t)) for t in meshes}

    def levels(index: int, strength: float) -> list[list[np.ndarray]]:
        """On each mesh, as they are and in a wider cell."""
        found = {
            (t, x): band_levels(
                frames[index] * x, charges, mesh[index % len(mesh)], box * x, count, strength, count
            )
            for t, mesh in twists.items()
            for x in (1, math.exp(_STEP / 3))
        }
        return [[x for (mesh, _), x in found.items() if mesh == t] for t in meshes]

    def estimates(strength: float) -> list[Estimate]:
        found = each_in_time(lambda i: levels(i, strength), len(frames), overdue)
        here, slopes = found[:, :, 0], (found[:, :, 1] - found[:, :, 0]) / _STEP
        cell = cell_heat(here[:, 1, :kept], slopes[:, 1, :kept], system.kt, n // 2)

        def four(some: np.ndarray) -> np.ndarray:
            bulk = electron_heat(here[some, 0], slopes[some, 0], system.kt, n // 2)
            per_atom = system.composition.electrons_per_atom
            return the_four(system, *per_atom * (bulk - cell[some].mean(axis=0)))

        return jackknife(four, len(here))

    of_bands, ideal = estimates(1.0), estimates(0.0)
    return correction(of_bands, [np.subtract(of_bands, ideal)[:, 0]])
