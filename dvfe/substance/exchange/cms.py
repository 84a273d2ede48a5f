"""The layout of Chabrier, Mazevet and Soubiran (2019), and that in which MESA loads their tables.

Readers of the first count on its 121 temperatures by 441 pressures, and on columns 15 wide. Both
grids are the originals', which reach beyond dvfe's range: see `continuation.py`.
"""

import numpy as np
import scipy.interpolate

from dvfe.io.csv_files import rows_text
from dvfe.substance.derivatives import DENSITY, TEMPERATURE
from dvfe.substance.exchange.continuation import Continued, Fluid
from dvfe.substance.exchange.material import Material
from dvfe.substance.states.grids import runs

_STEP = 0.05
_LOG_T, _LOG_P, _LOG_RHO = (  # of K, GPa and g/cm³
    np.arange(round(low / _STEP), round(high / _STEP) + 1) * _STEP
    for low, high in ((2, 8), (-9, 13), (-8, 6))
)
_SEARCHED = np.geomspace(1e-16, 1e7, 23 * 40 + 1)  # the densities that span those pressures
_CMS_HEADER = (  # readers cut it at these widths
    f"{'#log T [K]':<16}{'log P [GPa]':>15}{'log rho [g/cc]':>15}{'log U [MJ/kg]':>15}"
    f"{'log S [MJ/kg/K]':>16}{'dlrho/dlT_P':>15}{'dlrho/dlP_T':>15}{'dlS/dlT_P':>15}"
    f"{'dlS/dlP_T':>15}{'grad_ad':>15}"
)
_BLEND = 0.1  # in log T or log ρ, over which MESA passes to its other equations of state
_INLIST = """\
! Makes MESA use the tables in data/eosCMS_data wherever dvfe has values.
! It interpolates in the hydrogen fraction X, so replace each table that your model touches.
! {place}
&eos
   use_CMS = .true.
{limits}
/
"""
_STYLE = "%15.6E"
_CGS = 1e4  # erg/g in a J/kg


def cms(continued: Continued) -> bytes:
    """Each isotherm follows a comment, which gives the pressures at which it is dvfe's."""
    kelvin = 10 ** _LOG_T[:, None]
    pressures = np.log10(continued.at(_SEARCHED, kelvin).pressure / 1e9)
    x = continued.at(np.array([_densities(isotherm) for isotherm in pressures]), kelvin)
    by_t = x.heat_capacity * x.gamma_1 / x.chi_rho / x.entropy  # ∂ln s/∂ln T at fixed P
    gradient = x.gruneisen / x.gamma_1
    columns = [
        *np.meshgrid(_LOG_T, _LOG_P, indexing="ij"),
        *np.log10([x.density / 1e3, x.energy / 1e6, x.entropy / 1e6]),
        *(-x.chi_t / x.chi_rho, 1 / x.chi_rho, by_t, -gradient * by_t, gradient),
    ]
    parts = [_CMS_HEADER + "\n"]
    for index, rows in enumerate(np.stack(columns, axis=-1)):
        spans = [f"{_LOG_P[a]:.2f} to {_LOG_P[b]:.2f}" for a, b in runs(x.known[index])]
        note = f"dvfe's at log P = {', '.join(spans)}, else" if spans else "all"
        parts += [f"#iT={index + 1:4d} log T= {_LOG_T[index]:.2f} ({note} stand-ins)\n"]
        parts += [rows_text(rows, _STYLE, "")]
    return "".join(parts).encode()


def mesa(continued: Continued) -> bytes:
    """In cgs units, without radiation, which MESA adds."""
    x = continued.at(10**_LOG_RHO, 10 ** _LOG_T[:, None])
    hydrogen = 1 - continued.material.helium
    grid = {"version": 1, "X": hydrogen, "Z": 0}
    for name, axis in (("logT", _LOG_T), ("logRho", _LOG_RHO)):
        grid |= {f"num_{name}s": len(axis), f"{name}_min": axis[0], f"{name}_max": axis[-1]}
        grid |= {f"del_{name}": _STEP}
    columns = _mesa_columns(x, hydrogen)
    head = [
        "".join(f"{name:>14}" for name in grid),
        "".join(f"{number:14.10g}" for number in grid.values()),
        "Only the states in eos_range.csv are dvfe's. mu, lnfree_e and eta are placeholders.",
        "".join(f"{name:>15}" for name in columns),
    ]
    rows = np.stack(np.broadcast_arrays(*columns.values()), axis=-1).reshape(-1, len(columns))
    return "\n".join([*head, rows_text(rows, _STYLE, "")]).encode()


def mesa_inlist(material: Material) -> bytes:
    """The controls without which MESA gives these tables no weight, since all default to -1.

    The weight rises from 0 at a limit for `any` to 1 at that for `all`, in each of log T, log ρ and
    log Q = log ρ - 2 log T + 12. The last is left open. MESA's loader takes a table only if its X
    is within 0.01 of a multiple of 0.1.
    """
    spans = {
        "logT": np.log10(material.limits[TEMPERATURE]),
        "logRho": np.log10(material.limits[DENSITY]),
        "logQ": np.array([-99, 99]),
    }
    limits = {"max_Z_for_any": 1.0, "max_Z_for_all": 1.0}
    for name, (low, high) in spans.items():
        limits |= {f"{name}_min_for_any": low, f"{name}_min_for_all": low + _BLEND}
        limits |= {f"{name}_max_for_all": high - _BLEND, f"{name}_max_for_any": high}
    tenths = round(10 * (hydrogen := 1 - material.helium))
    place = (
        f"Copy eos_mesa.data there as mesa-CMS_{10 * tenths:03d}x.data."
        if abs(hydrogen - tenths / 10) < 0.01
        else f"MESA cannot load this one, of X = {hydrogen:g}: export multiples of 0.1."
    )
    lines = "\n".join(f"   {name}_CMS = {x:.3f}d0" for name, x in limits.items())
    return _INLIST.format(place=place, limits=lines).encode()


def _densities(log_pressures: np.ndarray) -> np.ndarray:
    """At `_LOG_P`, from an isotherm at `_SEARCHED`. A loop in it is cut off."""
    rising = np.diff(np.maximum.accumulate(log_pressures), prepend=-np.inf) > 0
    inverse = scipy.interpolate.PchipInterpolator(log_pressures[rising], np.log(_SEARCHED[rising]))
    return np.exp(inverse(_LOG_P))


def _mesa_columns(x: Fluid, hydrogen: float) -> dict[str, np.ndarray | float]:
    """dvfe does not count free electrons. Their columns are those of full ionisation, and eta is
    0, as in MESA's own tables of this layout."""
    work = x.pressure / x.density**2 * _CGS * 1e3  # P/ρ², in cgs
    return {
        "logT": _LOG_T[:, None],
        "logRho": _LOG_RHO,
        "logPgas": np.log10(x.pressure * 10),
        "logU": np.log10(x.energy * _CGS),
        "logS": np.log10(x.entropy * _CGS),
        "chiRho": x.chi_rho,
        "chiT": x.chi_t,
        "Cp": x.heat_capacity * x.gamma_1 / x.chi_rho * _CGS,
        "Cv": x.heat_capacity * _CGS,
        "dE_dRho": work * (1 - x.chi_t),
        "dS_dT": x.heat_capacity / x.temperature * _CGS,
        "dS_dRho": -work * x.chi_t / x.temperature,
        "mu": 4 / (3 + 5 * hydrogen),
        "lnfree_e": np.log((1 + hydrogen) / 2),
        "gamma1": x.gamma_1,
        "gamma3": 1 + x.gruneisen,
        "grad_ad": x.gruneisen / x.gamma_1,
        "eta": 0.0,
    }
