"""From arrays of inputs to one fluid state for each, or a refusal."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dvfe.errors import InputError
from dvfe.substance import inputs
from dvfe.substance.derivatives import DENSITY, ENERGY, TEMPERATURE
from dvfe.substance.free_energy import chunks
from dvfe.substance.states import refusals
from dvfe.substance.states.tables import Table, band
from dvfe.substance.substance import Columns, Substance

_CHUNK = 4096


class Found(NamedTuple):
    """States `[S, 3]` and their values; NaN where there is none."""

    states: np.ndarray
    values: Columns


@dataclasses.dataclass
class Request:
    """One call's inputs, by their arguments' names, each `[S]`. One is `helium`."""

    table: Table
    isotope: str
    arrays: inputs.Arrays
    refuses: bool

    @classmethod
    def of(
        cls, table: Table, isotope: str, outside: str, helium: Any, **others: tuple[str, Any]
    ) -> "Request":
        """`others` are as `inputs.broadcast` takes them."""
        if not (isinstance(outside, str) and outside in ("raise", "nan")):
            raise InputError(f'outside={outside!r:.40} is not known: use "raise" or "nan".')
        arrays = inputs.broadcast(others | {"helium": (inputs.HELIUM, helium)})
        request = cls(table, isotope, arrays, outside == "raise")
        if (wrong := (request.helium < 0) | (request.helium > 1)).any():
            raise InputError(
                f"helium is {request.helium[wrong][0]:g}, but is a mass fraction: give 0 to 1."
            )
        for name in arrays.per_mass:
            arrays.columns[name] = column = arrays.columns[name].copy()
            for substance, some in request.groups():
                free_energy, fraction = substance.free_energy, request.helium[some]
                column[some] *= free_energy.mass_ratio(fraction)
                column[some] += free_energy.ground_state(fraction) * (others[name][0] == ENERGY)
        return request

    @property
    def helium(self) -> np.ndarray:
        return self.arrays.columns["helium"]

    def groups(
        self, kept: np.ndarray | None = None, size: int = _CHUNK
    ) -> Iterator[tuple[Substance, np.ndarray]]:
        """The indices of the states that are `kept`, in chunks that each have one substance."""
        bands = band(self.helium) if kept is None else np.where(kept, band(self.helium), np.nan)
        for number in np.unique(bands[np.isfinite(bands)]):
            members = np.flatnonzero(bands == number)
            substance = self.substance(members[0])
            yield from ((substance, members[part]) for part in chunks(len(members), size))

    def substance(self, index: int) -> Substance:
        return self.table.substance(self.isotope, float(self.helium[index]))

    def nothing(self) -> Found:
        count = len(self.helium)
        names = self.table.substance(self.isotope, self.table.helium).values(np.empty((0, 2)))
        return Found(np.full((count, 3), np.nan), {name: np.full(count, np.nan) for name in names})

    def find(self, given: Mapping[str, np.ndarray], near: np.ndarray | None = None) -> Found:
        """`near` is a temperature if a density is given, and else a density."""
        found, counts = self.nothing(), np.zeros(len(self.helium), int)
        for substance, some in self.groups():
            owners, roots = self._fluid_roots(substance, given, some)
            counts[some] = np.bincount(owners, minlength=len(some))
            if near is not None and counts[some].max() > 1:
                free = roots.values[TEMPERATURE if DENSITY in given else DENSITY]
                nearest = least_of_each(owners, abs(np.log(free / near[some][owners])))
                owners, roots = owners[nearest], _part(roots, nearest)
            store(found, some[owners], roots)

        def state(index: int) -> dict[str, float]:
            return {name: float(x[index]) for name, x in given.items()}

        if (first := self.first_refused(counts == 0)) is not None:
            self.refuse(refusals.no_state(self.substance(first), state(first)), counts == 0)
        if (several := (counts > 1) & (True if near is None else np.isnan(near))).any():
            first = int(np.argmax(several))
            roots = self._fluid_roots(self.substance(first), given, np.array([first]))[1]
            message = refusals.several_states(state(first), roots.values)
            raise InputError(refusals.among(message, several, self.arrays.shape, "are ambiguous"))
        for name, x in given.items():
            np.copyto(found.values[name], x, where=counts > 0)
        return found

    def first_refused(self, missing: np.ndarray) -> int | None:
        if not (self.refuses and (missing := self._unmasked(missing)).any()):
            return None
        if np.isnan(self.helium[first := int(np.argmax(missing))]):
            self.refuse("helium is NaN, but is a mass fraction: give 0 to 1.", missing)
        return first

    def refuse(self, message: str, missing: np.ndarray) -> None:
        if len(missing) > 1:
            message += ' With outside="nan" (--outside=nan in a command), they give NaN.'
        shape, what = self.arrays.shape, "are outside the table or NaN"
        raise InputError(refusals.among(message, self._unmasked(missing), shape, what))

    def errors(self, found: Found, held: Sequence[str]) -> Columns:
        errors = self.nothing().values
        for substance, some in self.groups(np.isfinite(found.states[:, 0])):
            for name, x in substance.errors(found.states[some], held).items():
                errors[name][some] = x
        return errors

    def shaped(self, x: np.ndarray) -> Any:
        """As the inputs were: a float, an array or a masked array."""
        shape, mask = self.arrays.shape, self.arrays.mask
        if mask is not None:
            return np.ma.array(x, mask=mask.copy()).reshape(shape)
        return x.reshape(shape) if shape else x.item()

    def _unmasked(self, chosen: np.ndarray) -> np.ndarray:
        return chosen if self.arrays.mask is None else chosen & ~self.arrays.mask

    def _fluid_roots(
        self, substance: Substance, given: Mapping[str, np.ndarray], some: np.ndarray
    ) -> tuple[np.ndarray, Found]:
        owners, states = substance.roots(taken(given, some), self.helium[some])
        kept, roots = fluid(substance, states)
        return owners[kept], roots


def fluid(substance: Substance, states: np.ndarray) -> tuple[np.ndarray, Found]:
    """Which of the states `[S, 3]` are fluid, and those with their values."""
    with np.errstate(invalid="ignore"):
        found = Found(states, substance.values(states))
    kept = ~substance.is_solid(found.values, states[:, 2]) & np.isfinite(found.values[ENERGY])
    return kept, found if kept.all() else _part(found, np.flatnonzero(kept))


def store(whole: Found, indices: np.ndarray, part: Found) -> None:
    whole.states[indices] = part.states
    for name, x in part.values.items():
        whole.values[name][indices] = x


def least_of_each(owners: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The index of each owner's least value, by rising owner."""
    order = np.lexsort([values, owners])
    return order[np.diff(owners[order], prepend=-1) > 0]


def taken(columns: Mapping[str, np.ndarray], indices: np.ndarray) -> Columns:
    return {name: x[indices] for name, x in columns.items()}


def _part(found: Found, indices: np.ndarray) -> Found:
    return Found(found.states[indices], taken(found.values, indices))
