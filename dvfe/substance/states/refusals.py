"""A table's limits, and the words for a state that it cannot give."""

import math
from collections.abc import Mapping

import numpy as np

from dvfe.substance import phases
from dvfe.substance.derivatives import DENSITY, ENTROPY, PRESSURE, TEMPERATURE
from dvfe.substance.free_energy import EDGE
from dvfe.substance.inputs import UNITS
from dvfe.substance.states.grids import runs
from dvfe.substance.states.inversion import ordered
from dvfe.substance.substance import Columns, Substance

_TRIALS, _ROUNDS, _FINER = 100, 3, 16
_LISTED = 6


def material(substance: Substance) -> str:
    name = substance.free_energy.name
    return f"{name} (Y={substance.helium:g})" if 0 < substance.helium < 1 else name


def limits(substance: Substance) -> dict[str, tuple[float, float]]:
    values = substance.nodes[1]
    return {name: (float(values[name].min()), float(values[name].max())) for name in UNITS}


def span(substance: Substance) -> str:
    """The table's range, in words."""
    spans = [_interval(*ends, name) for name, ends in limits(substance).items()]
    less = ", less the solid" * substance.free_energy.stable
    return f"{spans[0]} and {spans[1]}{less}, which reaches {spans[2]} and {spans[3]}"


def place(state: Mapping[str, float]) -> str:
    return " at ".join(f"{x:g} {UNITS[name]}" for name, x in state.items())


def no_state(substance: Substance, state: Mapping[str, float]) -> str:
    """Gives the range of one property at the value of the other, where there is one."""
    if not all(map(math.isfinite, state.values())):
        return f"{place(state)} is outside the table, since it is not finite."
    roots = substance.roots({name: np.array([x]) for name, x in state.items()})[1]
    if len(roots):
        message = f"{place(state)} is outside the table: {solid(substance, roots[:1])}"
    else:
        message = (
            f"{place(state)} is outside the table of {material(substance)}. It covers "
            f"{span(substance)}."
        )
    held, free = ordered(*state)
    if not (intervals := _intervals(substance, held, state[held], free)):
        return message
    ranges = ", or from ".join(_interval(*ends, free) for ends in intervals)
    return f"{message} At {state[held]:g} {UNITS[held]}, choose from about {ranges}."


def solid(substance: Substance, state: np.ndarray) -> str:
    values = substance.values(state)
    melting = substance.free_energy.melting(values[PRESSURE], substance.helium)[0]
    species = "helium" if substance.helium == 1 else "hydrogen"
    doubt = " by an estimate that no measurement tests"
    doubt *= not phases.melting_is_known(species, values[PRESSURE][0])
    return (
        f"{material(substance)} is solid at {values[TEMPERATURE][0]:.5g} K and "
        f"{values[PRESSURE][0]:.4g} GPa, where it melts at about {melting:.4g} K{doubt}."
    )


def several_states(state: Mapping[str, float], roots: Columns) -> str:
    free = TEMPERATURE if DENSITY in state else DENSITY
    found = [f"{x:.6g}" for x in np.sort(roots[free])]
    if len(found) > _LISTED:
        found[_LISTED - 1 : -1] = ["…"]
    return (
        f"{place(state)} names {len(roots[free])} states, at {', '.join(found[:-1])} and "
        f"{found[-1]} {UNITS[free]}: choose one with near= (--near in a command), in {UNITS[free]}."
    )


def among(message: str, faulty: np.ndarray, shape: tuple[int, ...], what: str) -> str:
    """`message` is of the first that is `faulty` `[S]`."""
    if len(faulty) == 1:
        return message
    index = tuple(map(int, np.unravel_index(np.argmax(faulty), shape)))
    return (
        f"{faulty.sum()} of the {len(faulty)} states {what}. The first is at index "
        f"{index[0] if len(index) == 1 else index}: {message}"
    )


def _intervals(
    substance: Substance, held: str, value: float, free: str
) -> list[tuple[float, float]]:
    """The ranges of `free` along the stretches of fluid at which `held` has that value."""
    swept = DENSITY if held in (TEMPERATURE, ENTROPY) else TEMPERATURE

    def along(trials: np.ndarray) -> np.ndarray:
        states = substance.states({held: np.full(len(trials), value), swept: trials})
        found, inside = np.full(len(trials), np.nan), np.isfinite(states[:, 0])
        found[inside] = substance.values(states[inside])[free]
        return found

    def edge(inside: float, outside: float) -> float:
        for _ in range(_ROUNDS):
            trials = np.geomspace(inside, outside, _FINER)
            last = max(int(np.argmax(np.isnan(np.r_[along(trials)[:-1], np.nan]))) - 1, 0)
            inside, outside = trials[last : last + 2]
        return along(np.array([inside * math.exp(math.copysign(2 * EDGE, inside - outside))]))[0]

    trials = np.geomspace(*limits(substance)[swept], _TRIALS)
    found, intervals = along(trials), []
    for first, last in runs(np.isfinite(found)):
        ends = [(first, first - 1), (last, last + 1)]
        edges = [edge(*trials[[i, j]]) for i, j in ends if 0 <= j < _TRIALS]
        reached = np.r_[found[first : last + 1], edges]
        intervals.append((float(np.nanmin(reached)), float(np.nanmax(reached))))
    return intervals


def _interval(low: float, high: float, name: str) -> str:
    """Rounded inwards, to five digits or as many as tell the two apart."""
    digits = 5 + max(int(math.log10(abs(high) / max(high - low, 1e-9 * abs(high)) + 1)) - 1, 0)
    slack = EDGE / 10 if name in (DENSITY, TEMPERATURE) else 0

    def rounded(x: float, inwards: int) -> str:
        unit = 10.0 ** (math.floor(math.log10(abs(x) or 1)) + 1 - digits)
        steps = inwards * math.ceil((inwards * x - slack * abs(x)) / unit)
        return f"{steps * unit:.{max(digits, 7)}g}"

    return f"{rounded(low, 1)} to {rounded(high, -1)} {UNITS[name]}"
