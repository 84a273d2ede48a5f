"""The correction `nuclear_quantum`: a path integral in U or, without one, oscillators."""

import numpy as np

from dvfe.evaluation.corrections.budget import Correction, correction
from dvfe.evaluation.corrections.quantum.path_integral import bead_error, quantum_terms
from dvfe.evaluation.corrections.quantum.quantum_nuclei import (
    kinds_of_mode,
    oscillators,
)
from dvfe.evaluation.estimates import STIFFNESSES, chain_means, chain_strata
from dvfe.physics.composition import Composition
from dvfe.physics.statistics import Estimate, jackknife
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import HEADLINE, the_four
from dvfe.storage.chain_record import ChainRecord

_FORCE_MISS = 0.21  # the most by which U misses forces that it was not fitted to, as a share
_OSCILLATOR_SHARE = 0.3


def quantum_correction(system: System, record: ChainRecord, isotope: str) -> Correction:
    method = _from_rings if "virial" in record.rings else _from_oscillators
    return method(system, record, isotope)


def _from_rings(system: System, record: ChainRecord, isotope: str) -> Correction:
    """The rings know U alone. So they are scaled to the ħ² term of p, which has the flow too.

    Forces that U lacks add their square to that term. The bulk's differs as the large cell's does.
    Another isotope scales all masses as it does that term, which is exact unless there is helium.
    """
    count, beads = record.rings["positions"].shape[:2]
    chains, composition = _stiffnesses(system, record), system.composition.with_isotope(isotope)

    def own_first_order(kept: np.ndarray, atoms: Composition = composition) -> np.ndarray:
        kinds = kinds_of_mode({k: x[kept].mean() for k, x in chains.items()}, atoms)
        return np.array([sum(x.stiffness / (24 * x.mass) for x in kinds)])

    everything = np.ones(len(next(iter(chains.values()))), bool)
    (own,) = jackknife(own_first_order, len(everything))
    (strength,) = own_first_order(everything) / own_first_order(everything, system.composition)

    def parts(kept: np.ndarray) -> np.ndarray:
        *terms, first_order = quantum_terms(record.rings, strength, kept)
        free_energy, energy, slope = np.multiply(terms, own.value / first_order)
        return the_four(system, energy, (energy - free_energy) / system.kt, slope)

    estimates = [
        Estimate(value, float(np.hypot(error, value * own.error / own.value)))
        for value, error in jackknife(parts, count)
    ]
    shares = [_FORCE_MISS**2, strength * bead_error(system, beads)]
    if all("stiffness" in x for x in (record.small_cell, record.large_cell)):
        small, large = (x["stiffness"].mean() for x in (record.small_cell, record.large_cell))
        shares.append(large / small - 1)
    return correction(estimates, np.outer(shares, [x.value for x in estimates]).tolist())


def _from_oscillators(system: System, record: ChainRecord, isotope: str) -> Correction:
    """A stretch keeps its frequency as the volume changes. The others go as the plasma's, √ρ."""
    chains, composition = _stiffnesses(system, record), system.composition.with_isotope(isotope)

    def parts(kept: np.ndarray, stretch_exponent: float = 0.0) -> np.ndarray:
        means, total = {k: x[kept].mean() for k, x in chains.items()}, np.zeros(len(HEADLINE))
        for count, stiffness, mass, is_stretch in kinds_of_mode(means, composition):
            energy, entropy = oscillators(count, stiffness, mass, system.kt)
            exponent = stretch_exponent if is_stretch else 0.5
            total += the_four(system, energy, entropy, -exponent * energy)
        return total

    everything = np.ones(len(next(iter(chains.values()))), bool)
    values = parts(everything)
    doubts = [_OSCILLATOR_SHARE * values, (parts(everything, 0.5) - values) / 2]
    return correction(jackknife(parts, len(everything)), doubts)


def _stiffnesses(system: System, record: ChainRecord) -> dict[str, np.ndarray]:
    strata = chain_strata(system, record)
    return {
        k: chain_means(x, strata)[0] for k, x in record.series.items() if k.endswith(STIFFNESSES)
    }
