"""`--density` in place of `--rs`, and the isotope that a density refers to."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from dvfe.errors import InputError
from dvfe.physics.composition import ISOTOPES, Composition
from dvfe.physics.system import RS_LIMITS, System, mass_density, rs_at_density
from dvfe.settings import Settings, setting


@dataclasses.dataclass(frozen=True)
class Density(Settings):
    density: float = setting(
        1.38,
        "Mass density of the hydrogen and the helium in g/cm³, in place of --rs.",
        instead_of="rs",
    )


def isotope_setting() -> Any:
    return setting(
        "hydrogen",
        "Sets the nuclear mass, and so the density and the closed-form terms: hydrogen or "
        "deuterium. Both use the same trained model.",
        choices=ISOTOPES,
    )


def with_rs(flags: Mapping[str, Any]) -> dict[str, Any]:
    """`flags`, with the rs that their density stands for at their composition."""
    others = {name: value for name, value in flags.items() if name != "density"}
    if "density" not in flags:
        return others
    return others | {"rs": checked_rs(flags["density"], composition_of(flags))}


def composition_of(flags: Mapping[str, Any]) -> Composition:
    return System(**{name: flags[name] for name in ("n", "n_helium") if name in flags}).composition


def checked_rs(density: float, matter: Composition) -> float:
    low, high = (mass_density(rs, matter) for rs in RS_LIMITS[::-1])
    if not low <= density <= high:
        raise InputError(
            f"--density={density:g} is out of range: give {low:.2g} to {high:.0f}, in g/cm³."
        )
    return rs_at_density(density, matter)
