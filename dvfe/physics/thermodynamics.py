"""Per-atom thermodynamics from the cell's sampled energies and ln p.

Each kind of N classical nuclei adds k_B T ln(N! λ^3N) to F, 3N k_B T/2 to E and N k_B T/L³ to P,
where λ is their thermal wavelength (Xie et al., Eq. S1). The pressure is the virial one,
(2K + V)/3L³.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dvfe.physics import units
from dvfe.physics.composition import NUCLEI, Composition
from dvfe.physics.system import System

HEADLINE = ("free_energy_ry", "energy_ry", "entropy_kb", "pressure_gpa")
FREE_ENERGY_AND_SLOPES = ("free_energy_ry", "entropy_kb", "pressure_gpa")
# The entries of their covariance matrix.
COVARIANCES = {"ff": (0, 0), "fs": (0, 1), "fp": (0, 2), "ss": (1, 1), "sp": (1, 2), "pp": (2, 2)}
STRETCH = 1 + 1e-5  # of the cell's side, for a derivative in the volume
ELECTRON_ENTROPY = "electron_entropy_kb"
MOLECULES = "molecular_fraction"
DERIVATIVE = "pressure_derivative_gpa"
ENERGY_PARTS = ("kinetic", "v_pp", "v_ep", "v_ee")


def observables(
    system: System, energies: Mapping[str, np.ndarray], log_prob: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Estimators, one for each proton configuration, whose means are the observables.

    Args:
        energies: each of `ENERGY_PARTS`, for the cell, in hartree, `[W]`.
        log_prob: ln p with p in bohr^(-3N), `[W]`. None means that the protons are held
            fixed: they then have no kinetic terms, and there is no entropy or free energy.
    """
    kinetic = energies["kinetic"] / system.n
    potential = (energies["v_pp"] + energies["v_ep"] + energies["v_ee"]) / system.n
    proton_kinetic = 0.0 if log_prob is None else 1.5 * system.kt
    energy = kinetic + proton_kinetic + potential
    pressure = (2 * (kinetic + proton_kinetic) + potential) * system.n / (3 * system.box**3)
    rydberg = units.RYDBERG_PER_HARTREE
    result = {
        "energy_ry": energy * rydberg,
        "pressure_gpa": pressure * units.GPA_PER_ATOMIC_PRESSURE,
        **{f"{part}_ry": energies[part] / system.n * rydberg for part in ENERGY_PARTS},
        "potential_ry": potential * rydberg,
    }
    if log_prob is not None:
        entropy = _ideal_entropy(system.composition, system.kt) - log_prob / system.n
        result |= {
            "entropy_kb": entropy,
            "free_energy_ry": (energy - system.kt * entropy) * rydberg,
        }
    return {name: result[name] for name in (*HEADLINE, *result) if name in result}


def the_four(system: System, energy: Any, entropy: Any, volume_slope: Any) -> np.ndarray:
    """`HEADLINE` of a free energy per atom, from its e in hartree, s in k_B and ∂f/∂ln v."""
    rydberg = units.RYDBERG_PER_HARTREE
    pressure = -volume_slope / system.volume_per_atom * units.GPA_PER_ATOMIC_PRESSURE
    return np.array([(energy - system.kt * entropy) * rydberg, energy * rydberg, entropy, pressure])


def isotope_entropy(isotope: str) -> float:
    """What classical nuclei of `isotope` add to hydrogen's s, in k_B: λ goes as 1/√m."""
    return 1.5 * math.log(NUCLEI[isotope].mass / units.PROTON_MASS)


def isotope_shift(system: System, isotope: str) -> dict[str, float]:
    """What `isotope` in place of the system's hydrogen does to each of `HEADLINE`."""
    entropy = isotope_entropy(isotope) * system.composition.bonding / system.n
    shifts = the_four(system, 0.0, entropy, 0.0)
    return dict(zip(HEADLINE, shifts.tolist(), strict=True))


def thermal_wavelength(kt: Any, mass: Any) -> Any:
    """λ = h/√(2π m k_B T) in bohr, for k_B T in hartree and m in electron masses."""
    return (2 * math.pi / (mass * kt)) ** 0.5


def _ideal_entropy(composition: Composition, kt: float) -> float:
    """What the momenta and the exchange of identical nuclei add to s, in k_B per atom."""
    momenta = 1.5 - 3 * float(np.mean(np.log(thermal_wavelength(kt, composition.masses))))
    return momenta - composition.log_permutations / composition.nuclei


def validity_warnings(system: System, thermal: bool = False) -> list[str]:
    """Says where ground-state electrons or classical protons stop being a good model."""
    coupling = np.sum(system.composition.charges**2 / system.composition.masses)
    plasma_kelvin = math.sqrt(4 * math.pi * coupling / system.box**3) * units.KELVIN_PER_HARTREE
    warnings = []
    if system.degeneracy > 0.1 and not thermal:
        warnings.append(
            f"T is {system.degeneracy:.2f} of the electrons' Fermi temperature "
            f"({system.temperature / system.degeneracy:.0f} K). They are kept in their ground "
            "state, and their heat is only a correction, which is rough here: a new run can take "
            "--electrons=thermal."
        )
    if system.temperature < 0.3 * plasma_kelvin:
        warnings.append(
            f"T is far below the protons' plasma temperature ({plasma_kelvin:.0f} K). They are "
            "treated as classical but are quantum here, and the correction for that is rough."
        )
    return warnings
