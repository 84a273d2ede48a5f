"""The correction `nuclear_size`: U's free energy in a large cell, less that in the run's own.

What the large cell still lacks is the term of a fixed number of atoms. Without a large cell, that
term of the run's own cell is all there is.
"""

import functools
import math

import numpy as np

from dvfe.evaluation.corrections.budget import Correction, correction
from dvfe.physics.bulk.finite_size import fixed_number_terms
from dvfe.physics.statistics import Estimate, beyond_noise, stratified_mean
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import the_four
from dvfe.sampling.bulk.cell_sizes import Samples, ladder_bias, log_z
from dvfe.storage.chain_record import ChainRecord
from dvfe.storage.metrics import MOLECULES

# What large cells have shown that formula to miss, over k_B T for the cell: in f, in e, and in
# ∂f/∂ln v. The second row is for a cell whose protons are all bonded.
_UNMEASURED = np.array([[0.5, 0.7, 0.5], [4.0, 6.0, 3.0]])


def measured_atoms(record: ChainRecord) -> int:
    """Those of the large cell; 0 if it has not been measured."""
    cell = record.large_cell
    return cell["positions"].shape[1] if "there" in cell and "potential" in cell else 0


def nuclear_size_correction(system: System, record: ChainRecord, pressure_gpa: float) -> Correction:
    """A rough `pressure_gpa` will do."""
    fixed_number = functools.partial(fixed_number_term, system, pressure_gpa=pressure_gpa)

    def doubts_of(terms: np.ndarray) -> list[np.ndarray]:
        """The three of `terms` are independent."""
        return [in_units(system, x) for x in np.diag(terms)]

    if not (large := measured_atoms(record)):
        bonded = np.nanmean(record.series.get(MOLECULES, 1.0)) ** 2
        values = fixed_number(system.n)
        doubts = doubts_of([1 - bonded, bonded] @ _UNMEASURED / system.n)
        return correction([Estimate(x, 0.0) for x in in_units(system, values).tolist()], doubts)
    values, errors = np.transpose(differences(system, record))
    values += fixed_number(large)
    # What the formula misses between the two cells may go on falling as 1/N beyond them.
    missed = np.array(
        [
            beyond_noise(Estimate(*x))
            for x in zip(values - fixed_number(system.n), errors, strict=True)
        ]
    )
    waves = _difference(record, "waves").value
    doubts = [
        *doubts_of(missed * system.n / (large - system.n)),
        in_units(system, np.array([math.log(2) / large, 0, 0])),  # among molecules, N moves in twos
        in_units(system, np.array([ladder_bias(record.large_cell), 0, 0])),
        in_units(system, np.array([waves, waves, 0])),
    ]
    sampled = np.linalg.norm(doubts_of(errors), axis=0).tolist()
    return correction(list(map(Estimate, in_units(system, values).tolist(), sampled)), doubts)


def fixed_number_term(system: System, n: int, pressure_gpa: float) -> np.ndarray:
    """What a cell of `n` atoms lacks, in the order and the units of `differences`."""
    ratio = pressure_gpa / the_four(system, 0.0, 0.0, -system.kt)[-1]
    energy, entropy, slope = fixed_number_terms(n, 1.0, ratio, system.n_helium / system.n)
    return np.array([energy - entropy, energy, slope])


def differences(system: System, record: ChainRecord) -> list[Estimate]:
    """f, e and ∂f/∂ln v of the large cell less those of the small, per atom and over k_B T."""
    larger = system.enlarged(measured_atoms(record))
    ideal = [x.composition.log_permutations / x.n - math.log(x.n) for x in (system, larger)]
    small, large = np.divide(record.bracket["log_z"], system.n), log_z(record.large_cell)
    change = ideal[1] - ideal[0] + small[0] - large.value
    free_energy = Estimate(change, math.hypot(small[1], large.error))
    return [free_energy, _difference(record, "potential"), _difference(record, "slope")]


def cancelled_errors(system: System, record: ChainRecord) -> np.ndarray:
    """The errors of `HEADLINE` from the small cell's ln Z, which drops out of the bulk."""
    error = record.bracket["log_z"].error / system.n if measured_atoms(record) else 0.0
    return np.abs(in_units(system, np.array([error, 0, 0])))


def cell_mean(cell: Samples, name: str) -> Estimate:
    return stratified_mean(cell[name].mean(axis=0), np.zeros(cell[name].shape[1]))


def _difference(record: ChainRecord, name: str) -> Estimate:
    small, large = (cell_mean(x, name) for x in (record.small_cell, record.large_cell))
    return Estimate(large.value - small.value, math.hypot(small.error, large.error))


def in_units(system: System, terms: np.ndarray) -> np.ndarray:
    """`HEADLINE`, from `terms` as in `differences`."""
    free_energy, energy, slope = terms
    return the_four(system, energy * system.kt, energy - free_energy, slope * system.kt)
