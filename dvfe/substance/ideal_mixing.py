"""What an ideal mixture adds to the Gibbs energies of hydrogen and helium at one P and T.

With p = ln(P/GPa), y = ln T and a share c of the nuclei in helium, that is per nucleus

    k_B T [w Δ + (1 - w) (a ln(a/(a + c)) + c ln(c/(a + c)))].

Δ is exact for the ideal gas, in which mixing shifts dissociation and ionisation: see `saha.py`.
The dense fluid counts a = (1 - c)(1 - m/2) particles of hydrogen, where m(p, y) is the molecular
fraction of pure hydrogen. The weight w(p, y) goes from 1 to 0 as the gas stops being ideal.
Functions come with their five derivatives in p and y, in the order of f's.
"""

from collections.abc import Sequence

from dvfe.physics import units
from dvfe.substance import saha
from dvfe.substance.derivatives import Values, as_share, exp, log

# w is 1/2 at the sum of two pressures. Near the first, molecules touch. Near the second, four times
# 2 k_B T/Λ³ at 1 K, degeneracy has doubled the electrons' bulk modulus.
_CROWDED_GPA, _DEGENERATE_GPA = 5.0, 4 * 6.67e-11
_WIDTH = 6.0  # in ln P, from w = 1 to w = 0


def ideal_mixing(
    c: Values, p: Values, y: Values, bonded: Sequence[Values], logs: Values
) -> tuple[Sequence[Values], Values]:
    """That term in Ry, and the molecular fraction of the mixture's hydrogen.

    `bonded` is m, and `logs` are from `saha.Reactions.at`.
    """
    term, (w, w_p, w_y, w_pp, w_py, w_yy) = _counted(c, bonded), gas_weight(p, y)
    fraction = bonded[0]
    if w > 0 if isinstance(w, float) else w.any():
        *exact, shift = saha.mixing(c, p, logs)
        d, d_p, d_y, d_pp, d_py, d_yy = (a - b for a, b in zip(exact, term, strict=True))
        change = (
            w * d,
            w * d_p + w_p * d,
            w * d_y + w_y * d,
            w * d_pp + 2 * w_p * d_p + w_pp * d,
            w * d_py + w_p * d_y + w_y * d_p + w_py * d,
            w * d_yy + 2 * w_y * d_y + w_yy * d,
        )
        term, fraction = [a + b for a, b in zip(term, change, strict=True)], fraction + w * shift
    (g, g_p, g_y, g_pp, g_py, g_yy), kt = term, units.RYDBERG_PER_KELVIN * exp(y)
    return [kt * x for x in (g, g_p, g + g_y, g_pp, g_p + g_py, g + 2 * g_y + g_yy)], fraction


def gas_weight(p: Values, y: Values) -> Sequence[Values]:
    """w, a step of degree seven in ln P, so that three of its derivatives are continuous."""
    degenerate = _DEGENERATE_GPA * exp(2.5 * y)
    middle = _CROWDED_GPA + degenerate
    t, rise = as_share(0.5 + (log(middle) - p) / _WIDTH), 2.5 * degenerate / middle
    square, inside = t * t, t * (1 - t)
    w = square * square * (35 + t * (-84 + t * (70 - 20 * t)))
    common = 140 / _WIDTH * inside * inside
    slope, bend = common * inside, common * (1 - 2 * t) * (3 / _WIDTH)
    return w, -slope, slope * rise, bend, -bend * rise, rise * (bend * rise + slope * (2.5 - rise))


def _counted(c: Values, bonded: Sequence[Values]) -> Sequence[Values]:
    """The dense fluid's term, over k_B T."""
    m, m_p, m_y, m_pp, m_py, m_yy = bonded
    half = (1 - c) / 2
    share = c / (half * (2 - m) + c)
    dilution = log(1 - share + 1e-300)
    by_m, by_mm = -half * dilution, half * share / (2 - m)
    return (
        half * (2 - m) * dilution + c * log(share),
        by_m * m_p,
        by_m * m_y,
        by_m * m_pp + by_mm * m_p * m_p,
        by_m * m_py + by_mm * m_p * m_y,
        by_m * m_yy + by_mm * m_y * m_y,
    )
