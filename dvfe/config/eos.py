"""Settings of a scan, of a fit to its table, of a lookup, and of an extrapolation in N."""

import dataclasses
import itertools

from dvfe.config.density import checked_rs, isotope_setting
from dvfe.config.evaluation import pressure_error_setting
from dvfe.config.flagfiles import number_list
from dvfe.settings import Settings, setting


@dataclasses.dataclass(frozen=True)
class Grid(Settings):
    """The flags of a scan. It hands all others to the training of each point."""

    workdir: str = setting("", "The scan's folder; a scan in it is resumed.")
    rs: str = setting("1.25", "Wigner-Seitz radii in bohr, separated by commas.")
    density: str = setting(
        "", "Densities of the isotope in g/cm³, in place of --rs.", instead_of="rs"
    )
    isotope: str = isotope_setting()
    temperature: str = setting("6000", "Temperatures in kelvin, separated by commas.")
    target_error: float = setting(0.001, "The error of e and f to reach, in Ry/atom.", low=1e-9)
    target_pressure_error: float = pressure_error_setting()
    evaluation_minutes: float = setting(10.0, "Limit of each evaluation; 0 is none.", low=0)

    def states(self) -> list[tuple[float, float]]:
        """Every pair of rs and temperature, in order."""
        radii = number_list("rs", self.rs)
        if self.density:
            radii = [checked_rs(x, self.isotope) for x in number_list("density", self.density)]
        return sorted(set(itertools.product(radii, number_list("temperature", self.temperature))))


@dataclasses.dataclass(frozen=True)
class EosFit(Settings):
    table: str = setting("", "An eos.csv, or the folder of a scan.")
    output: str = setting("", "The folder for the results: new, empty, or an earlier fit.")
    degree: int = setting(3, "Total degree of the polynomial in 1/rs and T.", low=1, high=8)
    pressure: str = setting("", "Draw an isentrope through each of these pressures, in GPa.")
    temperature: str = setting("", "The temperature in kelvin that goes with each pressure.")


@dataclasses.dataclass(frozen=True)
class EosQuery(Settings):
    table: str = setting("", "A scan's folder or its eos.csv; empty is the shipped table.")
    isotope: str = setting("", "hydrogen or deuterium; empty is that of the table.")
    density: str = setting("", "In g/cm³. Any two of these four name states, separated by commas.")
    temperature: str = setting("", "In kelvin.")
    pressure: str = setting("", "In GPa.")
    entropy: str = setting("", "In k_B per atom. Given alone, it names isentropes.")
    compare: str = setting("", "Map the differences from this table of five or six columns.")
    output: str = setting(
        "",
        "A folder for the exports (CSV in SI units, five columns, SESAME style), the isentropes "
        "through the states, the figures and the fit's report.",
    )


@dataclasses.dataclass(frozen=True)
class FiniteSize(Settings):
    inputs: str = setting("", "Evaluations, scans or CSV tables, separated by commas.")
    output: str = setting("", "A folder for the table of limits; without it they are printed.")
    weighted: bool = setting(True, "Weigh each run by 1/error²; --noweighted weighs all alike.")
