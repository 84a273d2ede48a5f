"""The mixture of hydrogen and helium.

With p = ln P, y = ln T and a share c of the nuclei in helium, the Gibbs energy per nucleus is

    g(p, y) = (1 - c) g_H + c g_He + g_ideal + g_excess,

with the last two terms from `ideal_mixing.py` and `excess.py`. f is the Legendre transform of g, so
every property obeys Maxwell's relations.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dvfe.substance.derivatives import (
    GPA_PER_RY,
    PRESSURE,
    TEMPERATURE,
    Derivatives,
    Values,
    exp,
    log,
)
from dvfe.substance.excess import Excess
from dvfe.substance.free_energy import Box
from dvfe.substance.ideal_mixing import ideal_mixing
from dvfe.substance.saha import Reactions
from dvfe.substance.states.grids import Line, Nodes, located
from dvfe.substance.states.inversion import Inversion
from dvfe.substance.states.pure import PureFluid

_STEPS, _LONGEST_STEP = 40, 0.3
# The last step of the balance. f and its slopes are right to its square, and the rest to its size.
_ROUGH, _EXACT = 2e-5, 1e-9
_SHIFT = 1e-8  # in Ry
# None, and then each of the six derivatives of hydrogen, helium and the excess: `[3, 6, 19]`.
_SHIFTS = _SHIFT * np.eye(18, 19, 1).reshape(3, 6, -1)


class Components:
    """Hydrogen or deuterium, and helium, with how their densities compare at one P and T.

    `reactions` are those of their ideal gas, as in `saha.py`.
    """

    def __init__(self, light: PureFluid, heavy: PureFluid, reactions: Reactions) -> None:
        self.light, self.heavy, self.reactions = light, heavy, reactions

    @functools.cached_property
    def gaps(self) -> np.ndarray:
        """x_H - x_He on hydrogen's nodes, `[Y, X]`; a neighbour's where helium has no state."""
        nodes = Nodes(self.light)
        x, y = nodes.x.ravel(), nodes.y.ravel()
        wanted = {PRESSURE: nodes.table(PRESSURE)[0].ravel(), TEMPERATURE: y}
        owners, states = Inversion(self.heavy).roots(wanted, np.ones_like(y))
        gaps = np.full(len(x), np.nan)
        gaps[owners] = x[owners] - states[:, 0]
        axis, known = self.light.axes[0], gaps.reshape(nodes.x.shape[1:]).T
        return np.array([np.interp(axis, axis[row == row], row[row == row]) for row in known])


class _Balance(NamedTuple):
    """The mixture's derivatives at a trial of each component's x, and a better trial."""

    derivatives: Derivatives
    molecular_fraction: Values
    light: Values
    heavy: Values
    step: Values


class Mixture:
    """A `FreeEnergy` for the mass fractions of helium between two limits, but not 0 or 1.

    Its molecular fraction is that of its hydrogen. It is solid where its hydrogen would be, and
    also where helium would be if most nuclei are helium's. Without an `excess` it is ideal.
    """

    stable, correlated, chunk = True, True, 4096

    def __init__(
        self,
        light: PureFluid,
        heavy: PureFluid,
        guide: Components,
        helium: tuple[float, ...],
        excess: Excess | None,
    ) -> None:
        self._excess = excess
        self._light, self._heavy, self._guide, self.helium = light, heavy, guide, helium
        self.name = f"{light.name} with helium"
        # Both components must have the state, at every temperature.
        c, gaps = self._share(np.array(helium))[:, None], guide.gaps.T[[0, -1], None]
        of_light = np.array([light.region.low[0], light.region.high[0]])[:, None, None]
        of_heavy = np.array([heavy.region.low[0], heavy.region.high[0]])[:, None, None]
        dilution = np.log(1 - c + c * np.exp(gaps))
        low, high = np.concatenate([of_light - dilution, of_heavy + gaps - dilution], axis=1)
        corners = np.array([[low.max(), light.region.low[1]], [high.min(), light.region.high[1]]])
        self.region, (x, y) = Box(*corners), light.axes
        inner = x[(x > corners[0, 0] + 0.01) & (x < corners[1, 0] - 0.01)]
        self.axes = np.concatenate([corners[:1, 0], inner, corners[1:, 0]]), y

    def derivatives(self, x: Values, y: Values, helium: Values) -> Derivatives:
        return self._balanced(x, y, self._share(helium), _ROUGH).derivatives

    def described(self, x: Values, y: Values, helium: Values) -> tuple[Derivatives, Values, Values]:
        found = self._balanced(x, y, c := self._share(helium), _EXACT)
        share = (1 - c) * self._light.splines.ab_initio.at(found.light, y, 1)[0]
        share += c * self._heavy.splines.ab_initio.at(found.heavy, y, 1)[0]
        return found.derivatives, found.molecular_fraction, share

    def modes(
        self, x: np.ndarray, y: np.ndarray, helium: np.ndarray
    ) -> tuple[Derivatives, np.ndarray]:
        """Hydrogen's, helium's, and those of the excess."""
        found = self._balanced(x, y, c := self._share(helium), _EXACT)
        logs = self._guide.reactions.at(y)

        def shifted(which: np.ndarray, light: np.ndarray, heavy: np.ndarray) -> list[np.ndarray]:
            """The trials with these of `_SHIFTS`, at once. Their x are `[shifts, S]`."""
            shifts = _SHIFTS[..., which].repeat(len(x), -1)
            xs, ys, cs, all_logs = (np.tile(part, len(which)) for part in (x, y, c, logs))
            trial = self._trial(xs, ys, cs, all_logs, light.ravel(), heavy.ravel(), shifts)
            parts = np.array([*trial.derivatives, trial.light, trial.heavy])
            return np.split(parts.reshape(8, len(which), len(x)), [6])

        moved, places = shifted(np.arange(19), *np.tile([[found.light], [found.heavy]], (19, 1)))
        here, slopes = moved[:, 0], (moved[:, 1:] - moved[:, :1]) / _SHIFT
        # f_x is the pressure, so the components share the volume anew.
        again = np.array([0, 2, 8, 14])
        moved, _ = shifted(again, *places[:, again])
        slopes[:, 1::6] = (moved[:, 1:] - moved[:, :1]) / _SHIFT
        by_light, by_heavy, by_excess = np.split(np.moveaxis(slopes, -1, 0), 3, axis=-1)
        groups = [
            by_light @ self._light.modes(found.light, y, helium)[1],
            by_heavy @ self._heavy.modes(found.heavy, y, helium)[1],
        ]
        if self._excess:
            p = x + log(here[1] * GPA_PER_RY)
            groups.append(by_excess @ self._excess.errors(c, p, y))
        return here, np.dstack(groups)

    def mass_ratio(self, helium: Values) -> Values:
        return 1 / ((1 - helium) / self._light.mass_ratio(0) + helium / self._heavy.mass_ratio(1))

    def ground_state(self, helium: Values) -> Values:
        c = self._share(helium)
        return (1 - c) * self._light.ground_state(0) + c * self._heavy.ground_state(1)

    def melting(self, gpa: Values, helium: Values) -> Values:
        light = self._light.melting(gpa, 0)
        excess = self._heavy.melting(gpa, 1) - light
        return light + excess * (excess > 0) * (self._share(helium) > 0.5)

    def _share(self, helium: Values) -> Values:
        return helium * self.mass_ratio(helium) / self._heavy.mass_ratio(1)

    def _balanced(self, x: Values, y: Values, c: Values, tolerance: float) -> _Balance:
        """Newton's method, for equal pressures and the given volume; NaN where it fails."""
        light, c, (across, up) = x, c + 1e-300, self._light.axes
        line = Line(self._guide.gaps[None], *located(up, y))
        for _ in range(2):
            gap = line.at(*located(across, light))
            light = x + log(1 - c + c * exp(gap))
        state = x, y, c, self._guide.reactions.at(y)
        found = self._trial(*state, light, light - gap)
        if isinstance(x, float):
            for _ in range(_STEPS):
                if not found.step > tolerance:
                    return found
                found = self._trial(*state, found.light, found.heavy)
            return found._replace(derivatives=[np.nan] * 6)
        found = found._replace(derivatives=(derivatives := np.array(found.derivatives)))
        for _ in range(_STEPS):
            if not len(some := np.flatnonzero(found.step > tolerance)):
                break
            better = self._trial(
                *(part.take(some, -1) for part in (*state, found.light, found.heavy))
            )
            for whole, part in zip(
                [*derivatives, *found[1:]], [*better[0], *better[1:]], strict=True
            ):
                whole[some] = part
        derivatives[:, found.step > tolerance] = np.nan
        return found

    def _trial(
        self,
        x: Values,
        y: Values,
        c: Values,
        logs: Values,
        light: Values,
        heavy: Values,
        shifts: np.ndarray | None = None,
    ) -> _Balance:
        first, second = (
            self._light.derivatives(light, y, 0, 9),
            self._heavy.derivatives(heavy, y, 1),
        )
        if shifts is not None:
            first, second = [*(first[:6] + shifts[0]), *first[6:]], second + shifts[1]
        of_light, of_heavy = _gibbs(first), _gibbs(second)
        bonded = bonded_share(self._light, light, y, first)
        rest, p = 1 - c, light + log(first[1] * GPA_PER_RY)
        mixing, fraction = ideal_mixing(c, p, y, bonded, logs)
        if self._excess:
            excess = self._excess.at(c, p, y)
            mixing = [a + b for a, b in zip(mixing, excess, strict=True)]
        if shifts is not None:
            mixing = mixing + shifts[2]
        g, g_p, g_y, g_pp, g_py, g_yy = (
            rest * a + c * b + m for a, b, m in zip(of_light, of_heavy, mixing, strict=True)
        )

        # Helium moves to hydrogen's pressure, and then both to the one that gives the volume.
        lag, x_p = light - heavy + log(first[1] / second[1]), 1 - g_pp / g_p
        g, g_p, g_y = (z + c * lag * of_heavy[k] for z, k in ((g, 1), (g_p, 3), (g_y, 4)))
        rise = (x - light + log(g_p / first[1])) / x_p
        g, g_p, g_y, f_xy = g + rise * g_p, g_p + rise * g_pp, g_y + rise * g_py, g_py / x_p
        derivatives = g - g_p, g_p, g_y, g_pp / x_p, f_xy, g_yy + f_xy * g_py / g_p
        to_light = rise * first[1] / (first[1] + first[3])
        to_heavy = (rise + lag) * second[1] / (second[1] + second[3])
        step = abs(to_light) + abs(to_heavy)
        damping = 1 + (step > _LONGEST_STEP) * (step / _LONGEST_STEP - 1)
        light, heavy = light + to_light / damping, heavy + to_heavy / damping
        return _Balance(derivatives, fraction, light, heavy, step)


def _gibbs(derivatives: Derivatives) -> Sequence[Values]:
    """g and its derivatives in p and y, in the order of f's."""
    f, f_x, f_y, f_xx, f_xy, f_yy = derivatives[:6]
    x_p = f_x / (f_x + f_xx)
    return f + f_x, f_x, f_y, f_xx * x_p, f_xy * x_p, f_yy - f_xy * f_xy * x_p / f_x


def bonded_share(light: PureFluid, x: Values, y: Values, of_f: Derivatives) -> Sequence[Values]:
    """m, and its derivatives in p = x + ln f_x and y. `of_f` are the nine of that fluid's f."""
    m, m_x, m_y, m_xx, m_xy, m_yy = light.splines.molecular_fraction.at(x, y)
    _, f_x, _, f_xx, f_xy, _, f_xxx, f_xxy, f_xyy = of_f
    stiffening, p_y = f_xx / f_x, f_xy / f_x
    x_p = 1 / (1 + stiffening)
    m_p, x_y = m_x * x_p, -p_y * x_p
    # The second derivatives of m - m_p p, which has no slope in x.
    xx = m_xx - m_p * (f_xxx / f_x - stiffening * stiffening)
    xy = m_xy - m_p * (f_xxy / f_x - stiffening * p_y)
    yy = m_yy - m_p * (f_xyy / f_x - p_y * p_y)
    across = xx * x_y + xy
    return m, m_p, m_y + m_x * x_y, xx * x_p * x_p, across * x_p, (across + xy) * x_y + yy
