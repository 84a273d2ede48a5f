"""What `dvfe.eos` returns."""

import contextlib
import numbers
import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from dvfe.errors import InputError
from dvfe.substance import phases
from dvfe.substance.derivatives import DENSITY, PRESSURE, TEMPERATURE, Values, log
from dvfe.substance.inputs import INPUTS, isotope_name
from dvfe.substance.species import MASS_RATIOS
from dvfe.substance.states import paths, refusals
from dvfe.substance.states.coexistence import TRACE
from dvfe.substance.states.finding import Request
from dvfe.substance.states.tables import Table, opened
from dvfe.substance.substance import Columns, Substance

_PLAIN = {float, int, np.float64}
_MOST_DRAWS = 10_000  # they take some GB, and fix a scatter to 0.7%


class Quantity(NamedTuple):
    """Numbers or arrays. The error is one standard deviation, or NaN where none is known."""

    value: Any
    error: Any


Answer = Mapping[str, Quantity]


class EquationOfState:
    """One free energy of the fluid, and all that follows from it.

    Inputs are in g/cm³, K, GPa, k_B per atom and Ry per atom, unless they carry a unit of astropy,
    pint or unyt. An atom is a nucleus. All methods share these arguments:

    - `isotope` is "hydrogen" or "deuterium", and by default that of the table.
    - `helium` is its mass fraction, from 0 to 1. It broadcasts with the other inputs.
    - `outside="nan"` gives NaN for states that are outside, solid or NaN, in place of `DvfeError`.
    - `errors=False` is much quicker, and leaves each `error` as None.
    """

    def __init__(self, table: Table) -> None:
        self._table, self.isotope = table, table.isotope
        self.least_helium, self.cell = table.helium, table.cell

    def at(
        self,
        *,
        density: npt.ArrayLike | None = None,
        temperature: npt.ArrayLike | None = None,
        pressure: npt.ArrayLike | None = None,
        entropy: npt.ArrayLike | None = None,
        energy: npt.ArrayLike | None = None,
        isotope: str | None = None,
        helium: npt.ArrayLike = 0.0,
        near: npt.ArrayLike | None = None,
        outside: str = "raise",
        errors: bool = True,
    ) -> dict[str, Quantity]:
        """The properties at the states that any two of the first five name, which broadcast.

        A density with a pressure, or a temperature with an entropy or an energy, can name several
        states. That raises `DvfeError`, unless `near` chooses: a temperature in the first case, and
        a density in the others. Errors are with the two inputs held fixed.
        """
        named = zip(INPUTS, (density, temperature, pressure, entropy, energy), strict=True)
        given: dict[str, Any] = {name: x for name, x in named if x is not None}
        if len(given) != 2:
            raise InputError(f"a state needs two of {', '.join(INPUTS)}, and not {len(given)}.")
        plain = _PLAIN.issuperset(map(type, (*given.values(), helium, 1 if near is None else near)))
        if plain and not errors and outside in ("raise", "nan"):
            values = self._alone(given, isotope, helium, near)
            if values is not None:
                self._warn(values, helium, isotope)
                return {name: Quantity(x, None) for name, x in values.items()}
        chooser = (
            {} if near is None else {"near": (TEMPERATURE if "density" in given else DENSITY, near)}
        )
        request = self._request(given, isotope, helium, outside, **chooser)
        columns = request.arrays.columns
        if chooser and ((columns["near"] <= 0) | (columns["near"] == np.inf)).any():
            raise InputError("near is a density or a temperature: give a positive number.")
        state = {INPUTS[name]: columns[name] for name in given}
        found = request.find(state, columns.get("near"))
        self._warn(found.values, request.helium, isotope)
        return _answer(request, found.values, request.errors(found, [*state]) if errors else None)

    def isentrope(
        self,
        *,
        pressure: npt.ArrayLike,
        temperature: npt.ArrayLike,
        to: npt.ArrayLike,
        isotope: str | None = None,
        helium: npt.ArrayLike = 0.0,
        outside: str = "raise",
        errors: bool = True,
    ) -> dict[str, Quantity]:
        """As from `at`, at the pressures `to`, with the entropy of the given state.

        Errors are with that state and those pressures held fixed.
        """
        start = dict(pressure=pressure, temperature=temperature)
        request = self._request(start, isotope, helium, outside, to=(PRESSURE, to))
        values, spreads = paths.isentrope(request, errors)
        self._warn(values, request.helium, isotope)
        return _answer(request, values, spreads)

    def hugoniot(
        self,
        *,
        density: npt.ArrayLike,
        to: npt.ArrayLike,
        temperature: npt.ArrayLike | None = None,
        energy: npt.ArrayLike | None = None,
        pressure: npt.ArrayLike | None = None,
        isotope: str | None = None,
        helium: npt.ArrayLike = 0.0,
        outside: str = "raise",
        errors: bool = True,
    ) -> dict[str, Quantity]:
        """As from `at`, behind single shocks from the given state to the pressures `to`.

        It adds `compression`, `shock_speed_km_s` and `particle_speed_km_s`. A start outside the
        table, such as a cold liquid, takes `energy` and `pressure` in place of `temperature`, and
        counts as exact.
        """
        named = dict(density=density, temperature=temperature, energy=energy, pressure=pressure)
        start = {name: x for name, x in named.items() if x is not None}
        if [*start] not in (["density", "temperature"], ["density", "energy", "pressure"]):
            raise InputError(
                "a Hugoniot starts from a density and a temperature or, outside the table, from a "
                "density, an energy and a pressure."
            )
        request = self._request(start, isotope, helium, outside, to=(PRESSURE, to))
        values, spreads = paths.hugoniot(request, errors)
        self._warn(values, request.helium, isotope)
        return _answer(request, values, spreads)

    def draws(self, count: int, seed: int = 0) -> list["EquationOfState"]:
        """Equations of state, each consistent in itself, whose scatter is the error of this one.

        A seed gives the same draws every time, and a larger count only adds to them.
        """
        for name, x in (("count", count), ("seed", seed)):
            if not isinstance(x, numbers.Integral) or x < 0:
                raise InputError(f"the {name} of draws is {x!r:.40}: give a whole number from 0.")
        if count > _MOST_DRAWS:
            raise InputError(
                f"at most {_MOST_DRAWS:,} draws are made at once: for more, call again with "
                "another seed."
            )
        seeds = np.random.SeedSequence(int(seed)).spawn(int(count))
        return [EquationOfState(self._table.drawn(each)) for each in seeds]

    def limits(
        self, isotope: str | None = None, helium: float = 0.0
    ) -> dict[str, tuple[float, float]]:
        """The least and the greatest ρ, T, P, s and e of the fluid in the table, by their keys."""
        return refusals.limits(self.substance(isotope, helium))

    def span(self, isotope: str | None = None, helium: float = 0.0) -> str:
        """The same in words."""
        return refusals.span(self.substance(isotope, helium))

    def substance(self, isotope: str | None = None, helium: float = 0.0) -> Substance:
        """Internal to dvfe."""
        if not (isinstance(helium, float | numbers.Real) and 0 <= helium <= 1):
            raise InputError(f"helium is {helium!r:.40}, but is a mass fraction: give 0 to 1.")
        return self._table.substance(self.isotope_named(isotope), float(helium))

    def isotope_named(self, isotope: str | None) -> str:
        """Internal to dvfe."""
        return isotope_name(isotope) if isotope else self.isotope

    def _request(
        self, given: Mapping[str, Any], isotope: str | None, helium: Any, outside: str, **more: Any
    ) -> Request:
        kinds = {name: (INPUTS[name], x) for name, x in given.items()}
        return Request.of(
            self._table, self.isotope_named(isotope), outside, helium, **kinds, **more
        )

    def _alone(
        self, given: Mapping[str, Any], isotope: str | None, helium: Any, near: Any
    ) -> dict[str, float] | None:
        """The quick way for one state. Whatever is not plain is left to the way for arrays."""
        if 0 <= helium <= 1 and (near is None or 0 < near < np.inf):
            with contextlib.suppress(ArithmeticError):
                state = {INPUTS[name]: float(x) for name, x in given.items()}
                values = self.substance(isotope, helium).alone(state, float(helium), near)
                return values and values | state
        return None

    def _warn(self, values: Mapping[str, Values], helium: Values, isotope: str | None) -> None:
        some = bool if isinstance(values[PRESSURE], float) else np.any
        if some((values["heat_capacity_v_kb"] <= 0) | (values["bulk_modulus_t_gpa"] <= 0)):
            warnings.warn(
                "the fit has a negative heat capacity or compressibility here, as at a first-order "
                "transition, so its second derivatives mean nothing.",
                stacklevel=3,
            )
        if self._may_separate(values[PRESSURE], values[TEMPERATURE], helium, isotope):
            warnings.warn(
                "hydrogen and helium may separate at some of these states. The values are those "
                "of a uniform mixture.",
                stacklevel=3,
            )

    def _may_separate(
        self, gpa: Values, kelvin: Values, helium: Values, isotope: str | None
    ) -> bool:
        """Whether any state lies in a published gap, or in the table's own."""
        name = self.isotope_named(isotope)
        heavy = helium / MASS_RATIOS["helium"]
        share = heavy / (heavy + (1 - helium) / MASS_RATIOS[name])
        minority = 0.5 - abs(share - 0.5)
        mixed = (minority >= TRACE) & (gpa > 0)
        if not (some := bool if isinstance(gpa, float) else np.any)(mixed):
            return False
        if not isinstance(gpa, float):
            gpa, kelvin, share, minority = (x[mixed] for x in (gpa, kelvin, share, minority))
        if some(kelvin < phases.demixing_temperature(gpa, minority)):
            return True
        gap = self._table.gap(name)
        return gap is not None and gap.holds_any(log(gpa), log(kelvin), share)


def open_table(table: str | os.PathLike[str] | None, cell: bool = False) -> EquationOfState:
    found = opened(table, cell)
    for caution in found.cautions:
        warnings.warn(caution, stacklevel=3)
    return EquationOfState(found)


def _answer(request: Request, values: Columns, errors: Columns | None) -> dict[str, Quantity]:
    return {
        name: Quantity(request.shaped(x), request.shaped(errors[name]) if errors else None)
        for name, x in values.items()
    }
