"""The bulk fluid of U alone, with its quantum nuclei. A shared scan's fit pools what it lacks."""

import math

import numpy as np

from dvfe.evaluation.corrections.budget import Correction
from dvfe.evaluation.corrections.nuclear_size import (
    cell_mean,
    fixed_number_term,
    in_units,
    measured_atoms,
)
from dvfe.evaluation.corrections.nuclear_size.cell_sizes import log_z
from dvfe.physics.statistics import Estimate
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import (
    ELECTRON_ENTROPY,
    ENERGY_PARTS,
    HEADLINE,
    isotope_shift,
    observables,
)
from dvfe.storage.chain_record import ChainRecord


def base_fluid(
    system: System, record: ChainRecord, pressure_gpa: float, quantum: Correction, isotope: str
) -> dict[str, Estimate]:
    """`HEADLINE`, from the large cell; empty without one. A rough `pressure_gpa` will do."""
    if not (atoms := measured_atoms(record)):
        return {}
    large, cell = system.enlarged(atoms), record.large_cell
    nothing = dict.fromkeys(ENERGY_PARTS, np.zeros(()))
    ideal = observables(large, nothing, np.array(-3 * atoms * math.log(large.box)))
    terms, errors = np.transpose(
        [log_z(cell), *(cell_mean(cell, x) for x in ("potential", "slope"))]
    )
    terms = terms * [-1, 1, 1] + fixed_number_term(system, atoms, pressure_gpa)
    terms[1] += np.nanmean(record.series.get(ELECTRON_ENTROPY, 0.0))  # U holds the spins' -Ts
    spreads = np.linalg.norm([in_units(system, x) for x in np.diag(errors)], axis=0)
    shifts = isotope_shift(system, isotope)
    return {
        name: Estimate(
            float(ideal[name] + value + shifts[name] + quantum[name].value),
            math.hypot(spread, quantum[name].error),
        )
        for name, value, spread in zip(HEADLINE, in_units(system, terms), spreads, strict=True)
    }
