"""How well the fit holds its points, and whether it is stable."""

import numpy as np
import scipy.ndimage

from dvfe.physics.statistics import Estimate
from dvfe.physics.system import mass_density
from dvfe.physics.thermodynamics import FREE_ENERGY_AND_SLOPES
from dvfe.substance.derivatives import DENSITY, TEMPERATURE, measured
from dvfe.substance.scan_fit.fit import Fit
from dvfe.substance.scan_fit.fitted_scan import FittedScan
from dvfe.substance.states.refusals import span
from dvfe.substance.substance import Substance

_SIGMAS = 3
_NODES = 61
_STABILITY = {"heat_capacity_v_kb": "heat capacity", "bulk_modulus_t_gpa": "compressibility"}


def fit_of(substance: Substance) -> Fit:
    assert isinstance(substance.free_energy, FittedScan)
    return substance.free_energy.fit


def point_checks(substance: Substance) -> dict[str, np.ndarray]:
    """Each point beside the fit, and its s and P beside the slopes of a fit to f alone.

    NAME_sigmas is the point less that slope, in units of their combined error.
    """
    points = fit_of(substance).points
    derivatives, covariance = Fit(points, fit_of(substance).smoothness, [0]).posterior(
        points.states
    )
    fitted, maps = substance.values(points.states), measured(points.states)
    slopes = (maps @ derivatives[..., None])[..., 0]
    doubts = np.sqrt(np.diagonal(maps @ covariance @ maps.mT, 0, 1, 2))
    errors = points.errors
    columns = {name: fitted[name] for name in (DENSITY, TEMPERATURE)}
    for index, name in enumerate(FREE_ENERGY_AND_SLOPES):
        value, error, slope, doubt = (x[:, index] for x in (points.values, errors, slopes, doubts))
        columns |= {name: value, f"{name}_err": error, f"{name}_fit": fitted[name]}
        if index:
            columns |= {f"{name}_from_f": slope, f"{name}_from_f_err": doubt}
            columns[f"{name}_sigmas"] = (value - slope) / np.hypot(error, doubt)
    return columns


def common_offsets(fit: Fit) -> dict[str, Estimate]:
    """How far all P lie above -∂f/∂v, in per cent, and all s above -∂f/∂T, in k_B.

    A few values of f fix its slope at a point only roughly, but its change between points well.
    So on a small grid this check is much sharper than those of `point_checks`.
    """
    values = fit.points.values
    return {
        "pressure_gpa": fit.offset(values * [0, 0, 0.01]),
        "entropy_kb": fit.offset(np.ones_like(values) * [0, 1, 0]),
    }


def unstable_regions(substance: Substance) -> list[str]:
    grid = substance.region.grid(_NODES, _NODES).reshape(-1, 2)
    statistical = Substance(FittedScan(fit_of(substance), False), helium=substance.helium)
    values, inside, found = substance.values(grid), substance.region.covers(grid), []
    for name, label in _STABILITY.items():
        patches, count = scipy.ndimage.label((inside & (values[name] <= 0)).reshape(_NODES, -1))
        for patch in (patches.ravel() == number + 1 for number in range(count)):
            density, kelvin = values[DENSITY][patch], values[TEMPERATURE][patch]
            depth = np.max(-values[name][patch] / statistical.errors(grid[patch])[name])
            found.append(
                f"the {label} is negative, by up to {depth:.1f} errors, at {density.min():.2f} to "
                f"{density.max():.2f} g/cm³ and {kelvin.min():.0f} to {kelvin.max():.0f} K."
            )
    return found


def fit_report(substance: Substance) -> str:
    fit, checks = fit_of(substance), point_checks(substance)
    widths = ", ".join(f"{name} {x:.2g}" for name, x in fit.smoothness._asdict().items())
    kind = "The simulated cell of" if fit.points.cell else "Bulk"
    lines = [
        f"{kind} {fit.points.isotope} from {len(fit.points.states)} points: {span(substance)}.",
        f"Smoothness, by cross-validation: {widths}.",
        f"Fit of f, s and P: chi^2 = {fit.chi_squared:.1f} for {fit.freedom:.1f}.",
        f"Each point from all the others: chi^2 = {fit.held_out_chi_squared:.2f} for each value, "
        f"so the fit's statistical errors are scaled by {fit.inflation:.2f}.",
    ]
    for name, label in (("pressure_gpa", "P against -df/dv"), ("entropy_kb", "s against -df/dT")):
        sigmas = np.abs(checks[f"{name}_sigmas"])
        worst = np.argmax(sigmas)
        lines.append(
            f"{label}, from f alone: rms {np.sqrt(np.mean(sigmas**2)):.2f} errors, and "
            f"{np.sum(sigmas > _SIGMAS)} points beyond {_SIGMAS}. The most is {sigmas[worst]:.1f}, "
            f"at {checks[DENSITY][worst]:.3g} g/cm³ and {checks[TEMPERATURE][worst]:.0f} K."
        )
    offsets = common_offsets(fit)
    lines.append(
        f"All points together: P less -df/dv is {offsets['pressure_gpa']}% of P, and s less -df/dT "
        f"is {offsets['entropy_kb']} kB."
    )
    lines += [
        f"Inconsistent: {name} is over {_SIGMAS} errors from the slope of f. Train the points "
        "further, and evaluate them again."
        for name, offset in offsets.items()
        if abs(offset.value) > _SIGMAS * offset.error
    ]
    if fit.points.lenient:
        lines.append(
            "These checks are lenient among molecules, where the points of earlier releases have "
            "an allowance in f that was chosen by hand: evaluate those again."
        )
    unstable = [f"Unstable: {region}" for region in unstable_regions(substance)]
    lines += unstable or ["The heat capacity and the compressibility are positive everywhere."]
    for rs, kelvin in fit.points.left_out:
        density = mass_density(rs, fit.points.isotope)
        lines.append(f"Left out, for failing its own checks: {density:.3g} g/cm³ at {kelvin:g} K.")
    return "\n".join(lines)
