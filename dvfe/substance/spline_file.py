"""The file that holds the free energies of hydrogen, deuterium and helium as splines.

It is a NumPy archive of plain arrays. `format` is its version. Each spline is three arrays,
SPECIES.NAME.x, .y and .c, for its knots and coefficients. Deuterium takes from hydrogen any that
it lacks. `mixture` is the SPECIES of the excess of mixing; a file without it mixes ideally.
"""

import dataclasses
import io
import itertools
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dvfe.errors import InputError
from dvfe.substance.excess import Excess
from dvfe.substance.spline import Spline

FORMAT = 1
SPECIES = ("hydrogen", "deuterium", "helium")


@dataclasses.dataclass(frozen=True)
class Splines:
    """Of one species, over the states of `derivatives.py`. Each spline has its own knots.

    Attributes:
        free_energy: f in Ry per nucleus, whole.
        molecular_fraction: the share of the nuclei that are in molecules.
        ab_initio: from 0 to 1, how far dvfe's own points fix f.
        modes: groups of functions, each `[X, Y, K]`. The error of f is the sum of them all, with
            independent weights of unit variance. A group is zero outside its own knots.
    """

    free_energy: Spline
    molecular_fraction: Spline
    ab_initio: Spline
    modes: tuple[Spline, ...]

    def named(self) -> dict[str, Spline]:
        singles = {name: getattr(self, name) for name in _SINGLES}
        return singles | {f"modes{index}": group for index, group in enumerate(self.modes)}


_SINGLES = ("free_energy", "molecular_fraction", "ab_initio")
_MIXTURE, _OF_EXCESS = "mixture", ("even", "odd", "modes_even", "modes_odd")


def file_bytes(species: Mapping[str, Splines], excess: Excess | None = None) -> bytes:
    """The modes are stored in single precision."""
    arrays, shared = {"format": np.array(FORMAT)}, species["hydrogen"].named()
    named = {owner: species[owner].named() for owner in SPECIES}
    if excess:
        named[_MIXTURE] = dict(zip(_OF_EXCESS, excess.terms + excess.modes, strict=True))
    for owner, splines in named.items():
        for name, spline in splines.items():
            if owner != "deuterium" or spline is not shared.get(name):
                kind = np.float32 if name.startswith("modes") else np.float64
                parts = dict(x=spline.x.knots, y=spline.y.knots, c=spline.coefficients.astype(kind))
                arrays |= {f"{owner}.{name}.{part}": x for part, x in parts.items()}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def read_splines(path: Path) -> tuple[dict[str, Splines], Excess | None]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        if arrays["format"] > FORMAT:
            raise InputError(f"{path} was written by a newer dvfe: upgrade it.")
        if not all(np.isfinite(x).all() for x in arrays.values()):
            raise ValueError("some numbers are not finite")
        splines = {
            key[:-2]: Spline(*(arrays[key[:-1] + part] for part in "xyc"))
            for key in arrays
            if key.endswith(".c")
        }
        shared = {k.replace("hydrogen", "deuterium"): x for k, x in splines.items()}
        species = {owner: _of_species(owner, shared | splines) for owner in SPECIES}
        if not any(key.startswith(_MIXTURE) for key in splines):
            return species, None
        parts = tuple(splines[f"{_MIXTURE}.{name}"] for name in _OF_EXCESS)
        return species, Excess(parts[:2], parts[2:])
    except InputError:
        raise
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not a whole free energy of dvfe ({error!r}): copy or make it again."
        ) from error


def _of_species(owner: str, splines: Mapping[str, Spline]) -> Splines:
    names = (f"{owner}.modes{index}" for index in itertools.count())
    modes = tuple(splines[name] for name in itertools.takewhile(splines.__contains__, names))
    return Splines(modes=modes, **{name: splines[f"{owner}.{name}"] for name in _SINGLES})
