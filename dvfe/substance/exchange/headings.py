"""What the heading of a column in another table means: its quantity, its unit, and its scale."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from dvfe.physics import units
from dvfe.substance.derivatives import DENSITY, ENERGY, ENTROPY, PRESSURE, TEMPERATURE

_EV_PER_RYDBERG = units.EV_PER_HARTREE / units.RYDBERG_PER_HARTREE
_NAMES = {
    TEMPERATURE: "temperature|temp|t",
    DENSITY: "massdensity|density|dens|rho|ρ",
    PRESSURE: "pressure|press|pres|ptot|pr|p",
    ENERGY: "internalenergy|energy|ener|etot|eint|en|e|u",
    ENTROPY: "entropy|s",
}
# Units as `_bare` spells them. They lead to K, g/cm³, GPa, and Ry or k_B per atom.
_UNITS: dict[str, dict[str, float]] = {
    TEMPERATURE: {"k|kelvin": 1, "kk": 1e3, "ev": 1 / _EV_PER_RYDBERG / units.RYDBERG_PER_KELVIN},
    DENSITY: {"gcm3|gcc|gml": 1, "kgm3": 1e-3},
    PRESSURE: {"gpa": 1, "tpa": 1e3, "mpa": 1e-3, "kpa": 1e-6, "pa": 1e-9, "mbar": 100}
    | {"kbar": 0.1, "bar": 1e-4, "dyne?cm2|ergcm3|ergcc": 1e-10}
    | {"au|(ha|hartree)bohr3": units.GPA_PER_ATOMIC_PRESSURE},
    ENERGY: {"ry|ryd|rydberg": 1, "ha|hartree|eh|au": 2, "ev": 1 / _EV_PER_RYDBERG},
    ENTROPY: {"kb": 1},
}
_PER_MASS: dict[str, dict[str, float]] = {  # these lead to J/kg, and to J/kg/K
    ENERGY: {"jkg": 1, "kjkg|jg": 1e3, "mjkg|kjg": 1e6, "ergg": 1e-4},
    ENTROPY: {"j(kgk|kkg)": 1, "kj(kgk|kkg)|jgk": 1e3, "mj(kgk|kkg)|kjgk": 1e6, "erg(gk|kg)": 1e-4},
}
_PER_ATOM = "(per)?(atom|proton|nucleus)"
_ERROR = r"err|sigma|std|uncert|^d[_ ]?[a-zρ]|^[δσ±]"


class Column(NamedTuple):
    """`unit` is as written, and empty if none is. `base` is that of a logarithm, or 0."""

    quantity: str
    unit: str
    base: float = 0

    def scale(self) -> tuple[float, bool] | None:
        """The unit's size, and whether that is in J/kg or J/kg/K; None if it is not known."""
        unit = _bare(self.unit)
        if self.quantity in _PER_MASS:
            for name, size in _PER_MASS[self.quantity].items():
                if re.fullmatch(name, unit):
                    return size, True
            unit = re.sub(_PER_ATOM, "", unit)
        sizes = _UNITS[self.quantity].items()
        return next(((size, False) for name, size in sizes if re.fullmatch(name, unit)), None)


def column(heading: str) -> Column | None:
    """None for a column that is not compared, such as an error. The unit may not be known."""
    text = re.sub(r"m(bar|Pa)", r"milli\1", unicodedata.normalize("NFKC", heading)).lower().strip()
    log = re.match(r"(log_?10|log|lg|ln)[\s_(]*", text)
    text = re.sub(r"^(internal|mass)[ _]", r"\1", text[log.end() if log else 0 :])
    if re.search(_ERROR, re.sub("^dens", "", text)):
        return None
    for quantity, names in _NAMES.items():
        if found := re.fullmatch(rf"({names})(?![^\W_])(.*)", text):
            base = (np.e if log[1] == "ln" else 10) if log else 0
            return Column(quantity, found[2].strip(" _"), base)
    return None


def _bare(unit: str) -> str:
    """Letters and digits only, so that g/cm³, g cm^-3 and g_cm3 are one."""
    unit = unicodedata.normalize("NFKC", unit).lower().replace("\N{MINUS SIGN}", "-")
    return re.sub(r"[\W_]", "", re.sub(r"-1\b|\bin\b", "", unit))
