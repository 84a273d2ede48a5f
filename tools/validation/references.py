"""Reads the folder `wide_range` of the references, and asks a table for the same states."""

import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dvfe.io.text_files import read_lines
from dvfe.physics import units
from dvfe.physics.system import mass_density
from dvfe.substance.derivatives import DENSITY, PRESSURE, TEMPERATURE
from dvfe.substance.lookup import EquationOfState
from dvfe.substance.species import GROUND_STATE_RY

ENERGY, ENTROPY = "energy_ry", "entropy_kb"
_GAS_CONSTANT, _BAR_GPA, _HOT_KELVIN, _HOTTEST_KELVIN = 8.314462618, 1e-4, 60_000, 1e6
_FLUIDS: dict[str, dict[str, Any]] = {
    "H": dict(isotope="hydrogen"),
    "D": dict(isotope="deuterium"),
    "He": dict(helium=1.0),
}


@dataclasses.dataclass(frozen=True)
class Comparison:
    """One quantity of one source, at the S states that the table holds.

    Attributes:
        source: in words.
        key: of the quantity, as in `at`.
        miss: the table less the source, `[S]`; relative unless it is an energy or an entropy.
        error: of the miss, from the table's and, where it states one, the source's.
        density: the table's, in g/cm³.
        kelvin: likewise.
        refused: how many more states the table refused.
    """

    source: str
    key: str
    miss: np.ndarray
    error: np.ndarray
    density: np.ndarray
    kelvin: np.ndarray
    refused: int

    @property
    def is_relative(self) -> bool:
        return self.key not in (ENERGY, ENTROPY)

    def share_within(self, errors: float, or_miss: float = 0.0) -> float:
        return float(np.mean(np.abs(self.miss) <= np.maximum(errors * self.error, or_miss)))


def compare(eos: EquationOfState, folder: Path) -> dict[tuple[str, str], Comparison]:
    """Every comparison, by its source and key."""
    readers = _janaf, _coolprop, _fpeos, _hugoniots, _tenti, _ceimc, _militzer_hubbard, _chabrier
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "hydrogen and helium may separate")
        found = [each for reader in readers for each in reader(eos, folder)]
    return {(each.source, each.key): each for each in found}


def _against(source: str, state: dict, key: str, value: Any, error: Any = 0.0) -> Comparison:
    miss, both = state[key].value - value, np.hypot(state[key].error, error)
    if key not in (ENERGY, ENTROPY):
        miss, both = miss / value, both / value
    held, where = np.isfinite(miss), (state[DENSITY].value, state[TEMPERATURE].value)
    refused = int(np.sum(np.isfinite(value) & ~held))
    return Comparison(source, key, miss[held], both[held], where[0][held], where[1][held], refused)


def columns(path: Path, first: int = 0) -> np.ndarray:
    """The columns from `first` on, of the lines that hold only numbers there."""
    rows = []
    for line in read_lines(path, "reference"):
        try:
            row = [float(word) for word in line.partition("#")[0].split()[first:]]
        except ValueError:
            continue
        rows += [row] if row else []
    return np.array(rows).T


def _janaf(eos: EquationOfState, folder: Path) -> Iterator[Comparison]:
    """The ideal gas at 1 bar, with its atoms and molecules in equilibrium."""
    for name, fluid in _FLUIDS.items():
        atoms = columns(folder / f"janaf_{name.lower()}.txt")
        kelvin, _, entropy, *_, log_k = atoms[:, atoms[0] >= 100]
        entropy = entropy / _GAS_CONSTANT
        if name != "He":
            molecules = columns(folder / f"janaf_{name.lower()}2.txt")
            kelvin, mine, theirs = np.intersect1d(kelvin, molecules[0], return_indices=True)
            constant = 10 ** log_k[mine]  # p of the atoms over the root of the molecules'
            root = 2 / (constant + np.hypot(constant, 2))
            single, paired = constant * root, root**2
            entropy = single * (entropy[mine] - np.log(single))
            entropy += paired * (molecules[2, theirs] / _GAS_CONSTANT - np.log(paired))
            entropy /= single + 2 * paired
        state = eos.at(pressure=_BAR_GPA, temperature=kelvin, outside="nan", **fluid)
        yield _against(f"JANAF {name}", state, ENTROPY, entropy)


def _coolprop(eos: EquationOfState, folder: Path) -> Iterator[Comparison]:
    """From 200 K up and to 1 GPa, and no thinner than 10⁻⁶ g/cm³."""
    for (name, fluid), file in zip(_FLUIDS.items(), ("h2", "d2", "he"), strict=True):
        rows = columns(folder / f"coolprop_{file}.txt")
        kelvin, mpa, kg_m3 = rows[:3, (rows[0] >= 200) & (rows[1] <= 1000) & (rows[2] >= 1e-3)]
        state = eos.at(pressure=mpa / 1000, temperature=kelvin, outside="nan", **fluid)
        yield _against(f"CoolProp {name}", state, DENSITY, kg_m3 / 1000)


def _fpeos(eos: EquationOfState, folder: Path) -> Iterator[Comparison]:
    stated = columns(folder / "fpeos_h_errors_to_62500K.txt")
    for name in ("H", "He"):
        rows = columns(folder / f"fpeos_{name.lower()}.txt")
        hot = (rows[2] > _HOT_KELVIN) & (rows[2] <= _HOTTEST_KELVIN)
        for part, chosen in (("hot", hot), ("warm", rows[2] <= _HOT_KELVIN)):
            density, _, kelvin, gpa, hartree = rows[:, chosen]
            same = np.isclose(density[:, None], stated[0], 1e-3) & (kelvin[:, None] == stated[1])
            errors = same @ stated[[3, 5]].T * (name == "H")
            state = eos.at(density=density, temperature=kelvin, outside="nan", **_FLUIDS[name])
            yield _against(f"FPEOS {name}, {part}", state, PRESSURE, gpa, errors[:, 0])
            yield _against(f"FPEOS {name}, {part}", state, ENERGY, 2 * hartree, 2 * errors[:, 1])


def _hugoniots(eos: EquationOfState, folder: Path) -> Iterator[Comparison]:
    """From the cold liquid, whose energy is that of its molecules or atoms at rest."""
    for name, species in (("H", "hydrogen"), ("He", "helium")):
        rows = columns(folder / f"fpeos_hugoniot_{name.lower()}.txt")
        _, compression, start, _, gpa = rows[:5, rows[0] < 0.9 * _HOTTEST_KELVIN][:, ::3]
        liquid = dict(density=start[0], energy=GROUND_STATE_RY[species], pressure=_BAR_GPA)
        state = eos.hugoniot(to=gpa, outside="nan", **liquid, **_FLUIDS[name])
        yield _against(f"FPEOS Hugoniot {name}", state, "compression", compression)


def _tenti(eos: EquationOfState, folder: Path) -> Iterator[Comparison]:
    kelvin, rs, *_, hartree, hartree_error, _, _, pressure, pressure_error = columns(
        folder / "tenti24_qmc_md_deuterium.txt", first=1
    )
    density = mass_density(rs, "deuterium")
    state = eos.at(density=density, temperature=kelvin, isotope="deuterium", outside="nan")
    gpa = units.GPA_PER_ATOMIC_PRESSURE
    yield _against("Tenti D", state, PRESSURE, gpa * pressure, gpa * pressure_error)
    yield _against("Tenti D", state, ENERGY, 2 * hartree, 2 * hartree_error)


def _ceimc(eos: EquationOfState, folder: Path) -> Iterator[Comparison]:
    kelvin, rs, hartree, gpa, *_, entropy = columns(folder / "ceimc_points_secondhand.txt")
    state = eos.at(density=mass_density(rs), temperature=kelvin, outside="nan", **_FLUIDS["H"])
    for key, value in ((PRESSURE, gpa), (ENERGY, 2 * hartree), (ENTROPY, entropy)):
        yield _against("CEIMC H", state, key, value)


def _militzer_hubbard(eos: EquationOfState, folder: Path) -> Iterator[Comparison]:
    """220 H and 18 He. Their fit has no mask, so only the entropies of giant planets are taken."""
    rows = columns(folder / "mh13_hhe_fit.txt")
    chosen = (rows[1] > 0.2) & (rows[2] >= 1000) & (rows[6] > 5.5) & (rows[6] < 10)
    _, density, kelvin, _, gpa, _, entropy = rows[:, chosen][:, ::3]
    state = eos.at(density=density, temperature=kelvin, helium=0.2451, outside="nan")
    yield _against("MH13 mixture", state, PRESSURE, gpa)
    yield _against("MH13 mixture", state, ENTROPY, entropy * 256 / 238)


def _chabrier(eos: EquationOfState, folder: Path) -> Iterator[Comparison]:
    """Other people's joined tables, for information: neither has errors, and both have seams."""
    for source, file, helium in (
        ("CMS19 H", "cms19_h", 0.0),
        ("CMS19 He", "cms19_he", 1.0),
        ("CD21 mixture", "cd21_y0275", 0.275),
    ):
        rows = columns(folder / f"{file}_window.txt")[:, ::13]
        kelvin, gpa, density, _, mj_kg_k = 10 ** rows[:5]
        state = eos.at(pressure=gpa, temperature=kelvin, helium=helium, outside="nan")
        in_kb = 1e6 * mj_kg_k * state[ENTROPY].value / state["entropy_j_kg_k"].value
        yield _against(source, state, DENSITY, density)
        yield _against(source, state, ENTROPY, in_kb)
