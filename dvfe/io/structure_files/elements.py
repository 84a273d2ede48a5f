"""The element of each atom. The file states it, or `--species` does: none is guessed."""

import re
from typing import Any

from dvfe.errors import InputError
from dvfe.io.structure_files.parsed import Parsed, RefusedError

_SPECIES = {"H": 1, "D": 1, "T": 1, "He": 2}  # atomic numbers
_DALTONS = {"D": 2.01410178, "T": 3.01604928}


def species_of(flag: str) -> list[str]:
    """The names in the value of `--species`."""
    names = [name.strip().capitalize() for name in flag.split(",")] if flag else []
    if not set(names) <= _SPECIES.keys():
        raise InputError(f"--species={flag} is not a list of H, D, T and He: write --species=H,He.")
    return names


def set_elements(parsed: Parsed, text: str, flag: str) -> list[str]:
    """Gives the atoms their numbers, and D and T their masses. Returns the last frame's names."""
    from ase.data import atomic_numbers

    sites = parsed.sites or [atoms.get_chemical_symbols() for atoms in parsed.frames]
    meant = {site: _meaning(site, species_of(flag)) for site in sorted(set().union(*sites))}
    helium = not parsed.sites and "\0" not in text and re.search(r"\b(HE\d*|He\d+)\b", text)
    if helium and "He" not in meant.values():
        raise RefusedError(f"has {helium[0]}, which ASE does not read as helium: write He.")
    for atoms, labels in zip(parsed.frames, sites, strict=True):
        names, velocities = [meant[label] for label in labels], atoms.get_velocities()
        atoms.numbers[:] = [_SPECIES.get(name) or atomic_numbers[name] for name in names]
        if atoms.has("masses") and any(map(_has_the_others_mass, atoms)):
            raise RefusedError(
                "has hydrogen with the mass of helium, or the reverse: correct its masses, its "
                "elements or --species."
            )
        if _DALTONS.keys() & names and not atoms.has("masses"):
            atoms.set_masses([_DALTONS.get(name) for name in names])
        if parsed.by_velocity and atoms.has("momenta"):
            atoms.set_momenta(velocities * atoms.get_masses()[:, None], apply_constraint=False)
    return names


def _has_the_others_mass(atom: Any) -> bool:
    return abs(atom.mass - {"H": 4.0026, "He": 1.008}.get(atom.symbol, -1)) < 0.002


def _meaning(site: str, species: list[str]) -> str:
    """The element or the isotope of the atoms that the file calls `site`.

    A site is a symbol, a numbered symbol, the number of a type, or both as in 2=He.
    """
    from ase.data import chemical_symbols

    number, _, name = (f"{site}=" if site.isdecimal() else site).rpartition("=")
    symbol = name.rstrip("0123456789").capitalize()
    known = symbol in _SPECIES or symbol in chemical_symbols[1:]
    if not species:
        if known and not name[-1].isdecimal():
            return symbol
        if known:
            raise RefusedError(
                f"has sites called {name}, which may be atoms or molecules: list single atoms by "
                f"their element or, if each row is one atom, give --species={symbol}."
            )
        raise RefusedError(
            f"does not say which element its atoms of type {number or name} are: name the elements "
            "of types 1, 2 and so on, as in --species=H,He."
        )
    if number and not 0 < int(number) <= len(species):
        raise RefusedError(f"has atoms of type {number}: name every type's element in --species.")
    offered = [species[int(number) - 1]] if number else species
    if not known:
        if len(offered) > 1:
            raise RefusedError(
                f"has sites called {name}, which --species cannot tell apart: call them H or He."
            )
        return offered[0]
    fitting = [x for x in offered if _SPECIES[x] == _SPECIES.get(symbol)]
    if not fitting:
        raise RefusedError(
            f"has {symbol}{f' as type {number}' if number else ''}, against "
            f"--species={','.join(species)}: correct that flag, or leave it out."
        )
    return fitting[0] if symbol == "H" and symbol not in fitting else symbol
