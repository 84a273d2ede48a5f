"""Isentropes and Hugoniots: the states at given pressures that are tied to a start.

An error of the free energy moves the start and the end together, so a path's errors vanish at its
start. A scan's errors at two states are not tied in that way, and there the start counts as exact.
"""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from dvfe.errors import InputError
from dvfe.substance.derivatives import (
    DENSITY,
    ENERGY,
    ENTROPY,
    GPA_PER_RY,
    PRESSURE,
    TEMPERATURE,
    Values,
    coordinate,
)
from dvfe.substance.states import newton, refusals
from dvfe.substance.states.finding import Found, Request, fluid, least_of_each, store, taken
from dvfe.substance.substance import Columns, Substance, spreads

# From the values at the end and the start: further keys, and `_MISMATCH`, which is 0 on the path.
Relations: TypeAlias = Callable[..., Columns]

_MISMATCH, _TO, _MASS, _WEAK = "mismatch", "to", "mass_ratio", "weak"
_SPEED = "sound_speed_km_s"
_SOUND = 1e-5  # a relative rise of P below which a shock is a sound wave
_LEAST_SQUEEZE = 1.02  # below this compression, rounding spoils the slopes of the exact speed
# The zeros of energy that are in use lie 0.16 Ry or more apart, and methods differ by about 0.01.
_STRAY_RY = 0.05
_ZERO = (
    "dvfe counts energy from separate nuclei and electrons, so the cold fluid has about {:.4f} Ry "
    "per atom."
)
_TRIALS, _CHUNK, _STEP = 32, 128, 1e-7


def isentrope(request: Request, errors: bool) -> tuple[Columns, Columns | None]:
    """`request` has `pressure`, `temperature` and `to`."""
    given = request.arrays.columns
    start = request.find({PRESSURE: given["pressure"], TEMPERATURE: given["temperature"]})
    end = request.find({PRESSURE: given["to"], ENTROPY: start.values[ENTROPY]})
    if not errors:
        return end.values, None
    return end.values, _errors(request, _isentropic, start, (PRESSURE, TEMPERATURE), end)


def hugoniot(request: Request, errors: bool) -> tuple[Columns, Columns | None]:
    """`request` has `density` and `to`, and `temperature` or else `energy` and `pressure`.

    The jump conditions give e - e₀ = (P + P₀)(v₀ - v)/2, and the two speeds.
    """
    given, end = request.arrays.columns, request.nothing()
    if "temperature" in given:
        start = request.find({DENSITY: given["density"], TEMPERATURE: given["temperature"]})
    else:
        known = {DENSITY: given["density"], ENERGY: given["energy"], PRESSURE: given["pressure"]}
        start = Found(end.states.copy(), known)
    first = start.values
    if (first[DENSITY] <= 0).any() or (first[PRESSURE] < 0).any():
        raise InputError("a Hugoniot starts at a positive density, and no negative pressure.")
    falling = given["to"] < first[PRESSURE] * (1 - _SOUND)
    if (index := request.first_refused(falling)) is not None:
        request.refuse(
            f"a shock cannot lower the pressure from {first[PRESSURE][index]:g} to "
            f"{given['to'][index]:g} GPa: follow an isentrope for that.",
            falling,
        )
    first |= {_TO: given["to"], _WEAK: given["to"] < first[PRESSURE] * (1 + _SOUND)}
    first[_MASS] = np.full(len(request.helium), np.nan)
    for substance, some in request.groups(~falling, _CHUNK):
        first[_MASS][some] = substance.free_energy.mass_ratio(request.helium[some])
        if "energy" in given:
            _check_zero(substance, taken(first, some), request.helium[some])
        states = _shocked(substance, taken(first, some), request.helium[some])
        denser = np.exp(states[:, 0]) * first[_MASS][some] > first[DENSITY][some]
        inside = substance.region.covers(states) & (denser | first[_WEAK][some])
        kept, found = fluid(substance, states[inside])
        store(end, some[inside][kept], found)
    missing = np.isnan(end.states[:, 0])
    if (index := request.first_refused(missing)) is not None:
        substance = request.substance(index)
        message = (
            f"the Hugoniot from {first[DENSITY][index]:g} g/cm³ is outside the table of "
            f"{refusals.material(substance)} at {given['to'][index]:g} GPa. It covers "
            f"{refusals.span(substance)}."
        )
        if "energy" in given:
            ground = substance.free_energy.ground_state(substance.helium)
            message += f" Or the energy is too high for a shock to compress. {_ZERO.format(ground)}"
        request.refuse(message, missing)
    np.copyto(end.values[PRESSURE], given["to"], where=~missing)
    values = end.values | _jump(end.values, first)
    values["particle_speed_km_s"] = np.maximum(values["particle_speed_km_s"], 0)
    del values[_MISMATCH]
    if not errors:
        return values, None
    if "temperature" in given:
        first[_WEAK] = values["compression"] < _LEAST_SQUEEZE
    return values, _errors(request, _jump, start, (DENSITY, TEMPERATURE), end)


def _check_zero(substance: Substance, start: Columns, helium: np.ndarray) -> None:
    """Refuses an energy below the ground state's, or one that means twice the given pressure."""
    ground = substance.free_energy.ground_state(helium) + np.zeros_like(helium)
    wrong = start[ENERGY] < ground - _STRAY_RY
    cooler = {DENSITY: start[DENSITY], ENERGY: start[ENERGY] - _STRAY_RY}
    owners, states = substance.roots(cooler, helium)
    wrong[owners] |= substance.values(states)[PRESSURE] > 2 * start[PRESSURE][owners]
    if wrong.any():
        i = np.argmax(wrong)
        raise InputError(
            f"{refusals.material(substance)} at {start[DENSITY][i]:g} g/cm³ and "
            f"{start[PRESSURE][i]:g} GPa cannot have an energy of {start[ENERGY][i]:g} Ry per "
            f"atom: check the zero of energy. {_ZERO.format(ground[i])}"
        )


def _isentropic(end: Columns, start: Columns) -> Columns:
    return {_MISMATCH: end[ENTROPY] - start[ENTROPY]}


def _jump(end: Columns, start: Columns) -> Columns:
    """GPa·cm³/g are km²/s².

    A weak shock moves at the mean speed of the sound before and behind it, U = (c₀ + c + u)/2.
    """
    squeeze, rise = 1 / start[DENSITY] - 1 / end[DENSITY], start[_TO] - start[PRESSURE]
    work = (start[_TO] + start[PRESSURE]) / 2 * squeeze * start[_MASS] / GPA_PER_RY
    with np.errstate(invalid="ignore", divide="ignore"):
        strong = np.sqrt(rise / squeeze) / start[DENSITY]
        sound = (start.get(_SPEED, end[_SPEED]) + end[_SPEED]) / 4
        weak = sound + np.sqrt(sound**2 + rise / start[DENSITY] / 2)
    speed = np.where(start[_WEAK], weak, strong)
    return {
        "compression": end[DENSITY] / start[DENSITY],
        "shock_speed_km_s": speed,
        "particle_speed_km_s": rise / (start[DENSITY] * speed),
        _MISMATCH: end[ENERGY] - start[ENERGY] - work,
    }


def _shocked(substance: Substance, start: Columns, helium: np.ndarray) -> np.ndarray:
    """`[S, 3]`, by Newton's method from the best of some temperatures on each isobar."""
    push = (start[_TO] + start[PRESSURE]) / 2 / GPA_PER_RY
    total = start[ENERGY] + push * start[_MASS] / start[DENSITY]

    def equations(x: Values, y: Values, some: Values) -> list[tuple[Values, Values, Values]]:
        derivatives = substance.free_energy.derivatives(x, y, helium[some])
        p, p_x, p_y = coordinate(PRESSURE, x, y, derivatives)
        e, e_x, e_y = coordinate(ENERGY, x, y, derivatives)
        work = push[some] * np.exp(-x)
        return [(p - np.log(start[_TO][some]), p_x, p_y), (e + work - total[some], e_x - work, e_y)]

    kelvin = np.exp(np.linspace(substance.region.low[1], substance.region.high[1], _TRIALS))
    trials = {PRESSURE: start[_TO].repeat(_TRIALS), TEMPERATURE: np.tile(kelvin, len(helium))}
    owners, states = substance.roots(trials, helium.repeat(_TRIALS))
    owners //= _TRIALS
    with np.errstate(all="ignore"):
        best = least_of_each(owners, abs(equations(states[:, 0], states[:, 1], owners)[1][0]))
        some, found = owners[best], np.column_stack([np.full((len(helium), 2), np.nan), helium])
        found[some, :2] = newton.solved(
            lambda x, y, i: equations(x, y, some[i]),
            states[best, 0],
            states[best, 1],
            substance.region,
        ).T
    return found


def _errors(
    request: Request, relations: Relations, start: Found, held: Sequence[str], end: Found
) -> Columns:
    """`held` are the properties that name the start."""
    names = [*end.values, *relations(end.values, start.values)]
    errors = {name: np.full(len(end.states), np.nan) for name in names}
    for substance, some in request.groups(np.isfinite(end.states[:, 0]), _CHUNK):
        first, last = taken(start.values, some), taken(end.values, some)
        pushes: Columns = {}
        if substance.free_energy.correlated and np.isfinite(start.states[some]).all():
            moves, here = substance.responses(start.states[some], held), relations(last, first)
            for name in (PRESSURE, ENERGY, ENTROPY, _SPEED):
                step = _STEP * (abs(first[name]) + (name != PRESSURE))
                for key, x in relations(last, first | {name: first[name] + step}).items():
                    push = ((x - here[key]) / step)[:, None] * moves[name]
                    pushes[key] = pushes.get(key, 0) + push
        derived = functools.partial(relations, start=first)
        responses = substance.responses(end.states[some], (PRESSURE, _MISMATCH), derived, pushes)
        for name, x in spreads(responses).items():
            errors[name][some] = x
    return errors
