"""The files that `bin/eos --output` writes for other codes."""

import numpy as np

from dvfe.io.csv_files import rows_text, table_bytes
from dvfe.physics import units
from dvfe.substance.derivatives import DENSITY, ENTROPY, PRESSURE, TEMPERATURE
from dvfe.substance.exchange.cms import cms, mesa, mesa_inlist
from dvfe.substance.exchange.continuation import Continued, looked_up
from dvfe.substance.exchange.material import Material
from dvfe.substance.exchange.sesame import sesame
from dvfe.substance.states.grids import runs
from dvfe.substance.substance import DESCRIPTIONS

_FIVE_COLUMNS = "T(K) logP(GPa) logrho(g/cm^3) logE(MJ/kg) S(MJ/kg/K)"
_ABOUT = """\
Nothing outside the states of eos_range.csv is dvfe's. There eos_si.csv has no rows and
eos_five_columns.txt has NaN. The other layouts cannot mark a state, so they hold stand-ins that
continue the fluid, with no error. Only eos_si.csv has the errors, which are one standard deviation.
"""
_DEMIXING = """\
The mixture is given as one phase also where hydrogen and helium may separate.
"""


def files(material: Material) -> dict[str, bytes | None]:
    """None is for a layout that would be nearly all stand-ins, and is not written."""
    notes = _conventions(material)
    about = "\n".join([*notes, f"Range: {material.span}.", "", _ABOUT])
    continued = Continued(material) if material.is_wide else None
    return {
        "eos_si.csv": si_csv(material),
        "eos_five_columns.txt": five_columns(material),
        "eos_sesame.txt": sesame(material, notes),
        "eos_cms.txt": cms(continued) if continued else None,
        "eos_mesa.data": mesa(continued) if continued else None,
        "eos_mesa.inlist": mesa_inlist(material) if continued else None,
        "eos_range.csv": known_range(material),
        "eos_about.txt": (about + _DEMIXING * (0 < material.helium < 1)).encode(),
    }


def si_csv(material: Material) -> bytes:
    """Every property with its error, statistical and systematic, where the table has it."""
    density, kelvin = np.meshgrid(
        material.axis(DENSITY, 41, 10), material.axis(TEMPERATURE, 46, 10)
    )
    found = material.at(density=density, temperature=kelvin)
    inside, columns = np.isfinite(found[PRESSURE].value), {}
    for name, (label, factor, zero) in _si_units(material).items():
        columns[label] = (found[name].value[inside] - zero) * factor
        if name not in (DENSITY, TEMPERATURE, *DESCRIPTIONS):
            columns[f"{label}_err"] = found[name].error[inside] * factor
    return table_bytes(columns)


def five_columns(material: Material) -> bytes:
    """Every T with every log P, and NaN outside the table."""
    kelvin = material.axis(TEMPERATURE, 91, 25)
    if not material.is_wide:
        kelvin = np.linspace(kelvin[0], kelvin[-1], len(kelvin))
    low, high = np.log10(np.maximum(material.limits[PRESSURE], 1e-12))
    log_p, kelvin = np.meshgrid(np.linspace(low, high, max(81, round(20 * (high - low)))), kelvin)
    x = material.values(temperature=kelvin, pressure=10**log_p)
    with np.errstate(invalid="ignore"):
        others = [np.log10(x[DENSITY]), np.log10(x["energy_j_kg"] / 1e6), x["entropy_j_kg_k"] / 1e6]
    rows = np.stack([kelvin, log_p, *others], axis=-1).reshape(-1, 5)
    return f"{_FIVE_COLUMNS}\n{rows_text(rows, '%.9g').replace('nan', 'NaN')}".encode()


def known_range(material: Material) -> bytes:
    """A row for each unbroken stretch of an isotherm that is dvfe's in every layout."""
    axes = material.axis(DENSITY, 161, 50), material.axis(TEMPERATURE, 46, 20)
    x = looked_up(material, *np.meshgrid(*axes))
    rows = [
        [x.temperature[i, 0], *x.density[i, list(ends)] / 1e3, *x.pressure[i, list(ends)] / 1e9]
        for i, known in enumerate(x.known)
        for ends in runs(known)
    ]
    names = [TEMPERATURE, *(f"{end}_{x}" for x in (DENSITY, PRESSURE) for end in ("least", "most"))]
    return table_bytes(dict(zip(names, np.transpose(rows), strict=True)))


def _conventions(material: Material) -> list[str]:
    kind, limits = "Bulk", "quantum nuclei"
    if material.cell:
        kind, limits = "A simulated cell of", "classical nuclei and no corrections"
    return [
        f"{kind} {material.name} by deep variational free energy (dvfe), with {limits}.",
        "The zero of energy is the ground state of the molecule, with its zero-point motion, "
        f"{'and of the helium atom, ' * bool(material.helium)}"
        f"at {material.ground_state_ry:.6f} Ry per atom.",
        "The entropy is absolute, and leaves out the nuclear spin.",
    ]


def _si_units(material: Material) -> dict[str, tuple[str, float, float]]:
    """Each property's name in SI, the factor that takes it there, and its zero."""
    energy, zero = material.joules_per_kilogram, material.ground_state_ry
    entropy = energy * units.RYDBERG_PER_KELVIN
    pure_numbers = ("gruneisen", "adiabatic_gradient", "chi_rho", "chi_t", "gamma_1", *DESCRIPTIONS)
    return {
        DENSITY: ("density_kg_m3", 1e3, 0),
        TEMPERATURE: (TEMPERATURE, 1, 0),
        PRESSURE: ("pressure_pa", 1e9, 0),
        "energy_ry": ("energy_j_kg", energy, zero),
        "free_energy_ry": ("free_energy_j_kg", energy, zero),
        ENTROPY: ("entropy_j_kg_k", entropy, 0),
        "heat_capacity_v_kb": ("heat_capacity_v_j_kg_k", entropy, 0),
        "heat_capacity_p_kb": ("heat_capacity_p_j_kg_k", entropy, 0),
        "bulk_modulus_t_gpa": ("bulk_modulus_t_pa", 1e9, 0),
        "sound_speed_km_s": ("sound_speed_m_s", 1e3, 0),
        **{name: (name, 1, 0) for name in pure_numbers},
    }
