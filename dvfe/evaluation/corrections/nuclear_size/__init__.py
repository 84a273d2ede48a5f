"""The correction `nuclear_size`: U's free energy in a large cell, less that in the run's own.

What the large cell still lacks is the term of a fixed number of atoms. Without a large cell, that
term of the run's own cell is all there is.
"""

import functools
import math

import numpy as np
import scipy.stats

from dvfe.evaluation.corrections.budget import Correction, correction
from dvfe.evaluation.corrections.nuclear_size.cell_sizes import Samples, ladder_bias, log_z
from dvfe.evaluation.estimates import chain_means, chain_strata, pressure_series
from dvfe.physics.statistics import Estimate, beyond_noise, stratified_mean
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import HEADLINE, MOLECULES, the_four
from dvfe.storage.chain_record import ChainRecord

# What large cells have shown that formula to miss, over k_B T for the cell: in f, in e, and in
# ∂f/∂ln v. The second row is for a cell whose protons are all bonded.
_UNMEASURED = np.array([[0.5, 0.7, 0.5], [4.0, 6.0, 3.0]])


def measured_atoms(record: ChainRecord) -> int:
    """Those of the large cell; 0 if it has not been measured."""
    cell = record.large_cell
    is_whole = "there" in cell and "potential" in cell and "potential" in record.small_cell
    return cell["positions"].shape[1] if is_whole else 0


def is_borrowed(record: ChainRecord) -> bool:
    """Whether the small cell's series are those of the evaluation's own chains."""
    return "rounds" in record.small_cell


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


def cancelled_variances(system: System, record: ChainRecord) -> np.ndarray:
    """What the variances of `HEADLINE` in the cell and in this correction lose in their sum.

    The small cell's ln Z drops out of the bulk, and so does the noise of borrowed frames.
    """
    if not measured_atoms(record):
        return np.zeros(len(HEADLINE))
    error = record.bracket["log_z"].error / system.n
    lost = 2 * in_units(system, np.array([error, 0, 0])) ** 2
    if is_borrowed(record):
        strata = chain_strata(system, record)
        own, net = _cell_series(system, record), series_less_small_cell(system, record)
        for index, name in enumerate(HEADLINE):
            before, after = (stratified_mean(*chain_means(x[name], strata)) for x in (own, net))
            small = stratified_mean(_small_cell_means(system, record)[index], 0 * strata)
            lost[index] += before.error**2 + small.error**2 - after.error**2
    return lost


def series_less_small_cell(system: System, record: ChainRecord) -> dict[str, np.ndarray]:
    """The cell's `HEADLINE`, `[rounds, W]`, with the noise that is left of it in the bulk."""
    series = _cell_series(system, record)
    if not (measured_atoms(record) and is_borrowed(record)):
        return series
    means = zip(HEADLINE, _small_cell_means(system, record), strict=True)
    return {name: series[name] - x for name, x in means}


def _cell_series(system: System, record: ChainRecord) -> dict[str, np.ndarray]:
    series = {name: record.series[name] for name in HEADLINE}
    return series | {"pressure_gpa": pressure_series(system, record)}


def _small_cell_means(system: System, record: ChainRecord) -> np.ndarray:
    """What each chain takes from `HEADLINE`, `[4, W]`."""
    potential, slope = (record.small_cell[x].mean(axis=0) for x in ("potential", "slope"))
    return in_units(system, np.array([0 * slope, potential, slope]))


def cell_mean(cell: Samples, name: str) -> Estimate:
    return stratified_mean(cell[name].mean(axis=0), np.zeros(cell[name].shape[1]))


def _difference(record: ChainRecord, name: str) -> Estimate:
    small, large = (cell_mean(x, name) for x in (record.small_cell, record.large_cell))
    return Estimate(large.value - small.value, math.hypot(small.error, large.error))


def in_units(system: System, terms: np.ndarray) -> np.ndarray:
    """`HEADLINE`, from `terms` as in `differences`."""
    free_energy, energy, slope = terms
    return the_four(system, energy * system.kt, energy - free_energy, slope * system.kt)


def fixed_number_terms(
    n: int, kt: float, pressure: float, share: float = 0.0
) -> tuple[float, float, float]:
    """Δe in hartree, Δs in k_B and ∂Δf/∂ln v per atom, for a fluid whose P is `pressure` k_B T/v.

    In a part of the bulk the number of atoms has the variance Nχ, with χ = k_B T/(∂P/∂n). A cell
    has none, so the bulk's f is lower by k_B T ln(2πNχ)/2N. Only the logarithm of χ matters, so the
    excess pressure is simply taken to go as n², at any T. A mixture also has a fixed `share` of
    one species, K/N. That takes -ln P(K)/N from s, where P is an ideal mixture's binomial.
    """
    chi = 1 / (1 + 2 * max(pressure - 1, 0))
    energy = kt * (1 - chi) / (2 * n)
    mixing = -float(scipy.stats.binom.logpmf(round(share * n), n, share)) / n
    return energy, (math.log(2 * math.pi * n * chi) + 1 - chi) / (2 * n) + mixing, -energy
