"""Settings of a scan, of a lookup, and of an extrapolation in N."""

import dataclasses
import itertools

from dvfe.config.density import checked_rs, isotope_setting
from dvfe.config.evaluation import (
    check_large_cell,
    large_cell_setting,
    path_integrals_setting,
    pooled_setting,
    pressure_error_setting,
)
from dvfe.config.flagfiles import number_list
from dvfe.errors import InputError
from dvfe.physics.composition import Composition
from dvfe.settings import Settings, setting

_STARTS = {
    "isentrope": [{"pressure", "temperature"}],
    "hugoniot": [{"density", "temperature"}, {"density", "energy", "pressure"}],
}


@dataclasses.dataclass(frozen=True)
class Grid(Settings):
    """The flags of a scan. It hands all others to the training of each point."""

    workdir: str = setting("", "The scan's folder; a scan in it is resumed.")
    rs: str = setting(
        "1.25",
        "Wigner-Seitz radii in bohr, separated by commas. Semicolons separate several grids, each "
        "of which has its own part of --temperature.",
    )
    density: str = setting(
        "",
        "Densities of the isotope, with any helium, in g/cm³, in place of --rs.",
        instead_of="rs",
    )
    isotope: str = isotope_setting()
    temperature: str = setting("6000", "Temperatures in kelvin, separated by commas.")
    target_error: float = setting(0.001, "The error of e and f to reach, in Ry/atom.", low=1e-9)
    target_pressure_error: float = pressure_error_setting()
    evaluation_minutes: float = setting(0.0, "Limit of each evaluation; 0 is none.", low=0)
    large_cell: int = large_cell_setting()
    path_integrals: bool = path_integrals_setting()
    shared_steps: int = setting(
        0,
        "Train one survey for so many steps on all the states that have ground-state electrons, "
        "and evaluate it at each. With 0, each point has a run of its own.",
        low=0,
    )
    pooled: float = pooled_setting()
    processes: int = setting(
        1,
        "Work on so many points at once, each in a process with its own memory. One process "
        "leaves some of its cores idle.",
        low=1,
        high=256,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_large_cell(self.large_cell)
        if self.pooled > 1 and not (self.shared_steps and self.large_cell):
            raise InputError(
                "--pooled needs points that share one U and have a large cell: give "
                "--shared_steps, and leave --large_cell=0 out."
            )

    def states(self, composition: Composition) -> list[tuple[float, float]]:
        """Every pair of rs and temperature within each grid, in order."""
        name, matter = "density" if self.density else "rs", composition.with_isotope(self.isotope)
        across, along = (
            [number_list(x, part) for part in getattr(self, x).split(";")]
            for x in (name, "temperature")
        )
        if len(across) != len(along):
            raise InputError(
                f"semicolons split --{name} into {len(across)} grids and --temperature into "
                f"{len(along)}: give as many of each, and separate one grid's values by commas."
            )
        if self.density:
            across = [[checked_rs(x, matter) for x in grid] for grid in across]
        return sorted({x for grid in map(itertools.product, across, along) for x in grid})


@dataclasses.dataclass(frozen=True)
class EosQuery(Settings):
    table: str = setting(
        "", "A scan's folder, its eos.csv, or pretrained:table1; empty is the newest shipped table."
    )
    cell: bool = setting(
        False, "Fit the scan's values of the simulated cell, which lack the bulk's corrections."
    )
    isotope: str = setting("", "hydrogen or deuterium (H or D); empty is that of the table.")
    helium: str = setting(
        "", "The mass fraction of helium, from 0 to 1; empty is none, or that of the scan."
    )
    density: str = setting("", "In g/cm³. Any two of these five name states, separated by commas.")
    temperature: str = setting("", "In kelvin.")
    pressure: str = setting("", "In GPa.")
    entropy: str = setting("", "In k_B per atom. Given alone, it names isentropes.")
    energy: str = setting("", "In Ry per atom.")
    rs: str = setting("", "In bohr, per electron, in place of --density.", instead_of="density")
    near: str = setting(
        "", "Chooses among several states: a temperature if --density is given, else a density."
    )
    outside: str = setting(
        "raise", "With nan, a state outside the table is no error.", choices=("raise", "nan")
    )
    isentrope: str = setting(
        "", "Follow the isentrope from --pressure and --temperature to these GPa."
    )
    hugoniot: str = setting(
        "",
        "Shock to these GPa from --density and --temperature or, outside the table, from "
        "--density, --energy and --pressure.",
    )
    compare: str = setting("", "Map the differences from this table, as its header names it.")
    columns: str = setting(
        "",
        "That table's columns in order, where its header leaves them open, as in "
        "'T[K],rho[g/cc],-,P[GPa]'. A - skips one.",
    )
    compare_zero: str = setting(
        "",
        "That table's zero of energy, in Ry per atom; empty is the ground state for an energy per "
        "mass, and else 0.",
    )
    output: str = setting(
        "",
        "A folder for the exports (CSV in SI units, five columns, SESAME, CMS, MESA), the "
        "isentropes through the states, the figures and the fit's report.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given, path = self.numbers(), self.path()
        if (self.zero() is not None or self.columns) and not self.compare:
            raise InputError("--columns and --compare_zero go with --compare: name the table.")
        if min(given.get("rs", [1])) <= 0:
            raise InputError(f"--rs={self.rs} must be positive.")
        lengths = {name: len(x) for name, x in (given | {"helium": self.fractions()}).items()}
        lists = {name: length for name, length in lengths.items() if length > 1}
        start = {"density" if name == "rs" else name for name in given} - {path}
        if path and (start not in _STARTS[path] or lists.keys() - {path}):
            choices = (" and ".join(f"one --{x}" for x in sorted(y)) for y in _STARTS[path])
            raise InputError(f"--{path} starts from {', or from '.join(choices)}, and no more.")
        if "helium" in lists and (self.output or self.compare or start <= {"entropy"}):
            raise InputError("several values of --helium go with states alone: give one.")
        if len(set(lists.values())) > 1:
            counts = " and ".join(f"--{name} has {length} values" for name, length in lists.items())
            raise InputError(f"{counts}: give as many of each, or a single one.")

    def numbers(self) -> dict[str, list[float]]:
        """The flags that name states and paths, as far as they are given."""
        names = ("density", "rs", "temperature", "pressure", "entropy", "energy", "near", *_STARTS)
        return {x: number_list(x, getattr(self, x)) for x in names if getattr(self, x)}

    def only_reports(self) -> bool:
        return not (self.numbers() or self.compare or self.output)

    def fractions(self) -> list[float]:
        return number_list("helium", self.helium or "0")

    def headings(self) -> list[str]:
        return [name.strip() or "-" for name in self.columns.split(",") if self.columns]

    def zero(self) -> float | None:
        zeros = number_list("compare_zero", self.compare_zero) if self.compare_zero else []
        if len(zeros) > 1:
            raise InputError("--compare_zero is one number: write decimals with a point.")
        return zeros[0] if zeros else None

    def path(self) -> str:
        """isentrope, hugoniot, or nothing."""
        return next((name for name in _STARTS if getattr(self, name)), "")


@dataclasses.dataclass(frozen=True)
class FiniteSize(Settings):
    inputs: str = setting("", "Evaluations, scans or CSV tables, separated by commas.")
    output: str = setting("", "A folder for the table of limits; without it they are printed.")
    weighted: bool = setting(True, "Weigh each run by 1/error²; --noweighted weighs all alike.")
