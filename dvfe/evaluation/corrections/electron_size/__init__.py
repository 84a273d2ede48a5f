"""The correction `size`: that of the electrons, as one function of rs and of their binding B.

The run's S(2π/L) measures B. Its relative slopes are those of the same quantity b in the bands of
the sampled nuclei, which has far less noise. With ⟨·⟩ over the nuclei's density p,

    ∂⟨b⟩/∂ln T = -Cov(b, ln p),        ∂⟨b⟩/∂ln V = ⟨∂b/∂ln V⟩ + Cov(b, ∂ln p/∂ln V),

and the correction's s and P follow from those by the chain rule. That is the first order in a term
c which differs from frame to frame. The second order, -N Var(c)/2k_B T, counts as an error.
"""

import math
from collections.abc import Callable

import numpy as np

from dvfe.evaluation.corrections import bands
from dvfe.evaluation.corrections.band_work import affordable, each_in_time
from dvfe.evaluation.corrections.budget import Correction, correction
from dvfe.evaluation.corrections.electron_size import finite_size
from dvfe.evaluation.estimates import DENSITY_SLOPE, S_EE, S_EE_MISS, chain_means, chain_strata
from dvfe.physics.rigid_stretch import quiet_shifts
from dvfe.physics.statistics import Estimate, jackknife, less_stratum_means
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import the_four
from dvfe.physics.twists import cubic_classes
from dvfe.storage.chain_record import ChainRecord

_SHELL_SHARE, _PLASMON_SHARE, _SLOPE_SHARE = 0.5, 0.03, 0.2
# In pure helium `tests.size_study` finds this share more than the plasmon terms, and this scatter.
_HELIUM_EXCESS, _HELIUM_SHARE, _TOUCHING_RS = 0.22, 0.11, 2.0
_STRETCHED_FRAMES = 8
_SHELL_TWISTS, _SHELL_WAVES = 32, 400  # what one frame's shell term costs, and its largest basis
_STEP = 1e-4


def size_correction(
    system: System, record: ChainRecord, overdue: Callable[[], bool] = bool
) -> Correction:
    """Once it is `overdue`, it makes do with fewer frames."""
    structures, strata = chain_structures(system, record)
    deviations, own_slope = _band_bindings(system, record, overdue)
    slopes = _responses(system, record, deviations) + np.array([[0], [own_slope]])
    slopes = slopes[:, np.isfinite(record.series[S_EE]).any(axis=0)]
    chains = np.array([structures.mean() + less_stratum_means(structures, strata), *slopes])
    shells = _shell_terms(
        system, record.frames if record.motion.has_density else record.frames[-1:]
    )
    shell, scatter = shells.mean(axis=1), shells.std(axis=1) / max(shells.shape[1] - 1, 1) ** 0.5

    def plasmon(kept: np.ndarray) -> np.ndarray:
        return _plasmon_terms(system, record.is_thermal, *chains[:, kept].mean(axis=1))

    whole, errors = np.transpose(jackknife(plasmon, chains.shape[1]))
    still = _plasmon_terms(system, record.is_thermal, chains[0].mean())
    doubts = [_SHELL_SHARE * shell, _PLASMON_SHARE * still, _SLOPE_SHARE * (whole - still)]
    doubts.append(_HELIUM_SHARE * still * _helium_weight(system, system.rs))
    doubts.append(_second_order(system, record, chains[0].mean(), deviations))
    estimates = map(Estimate, (whole + shell).tolist(), np.hypot(errors, scatter).tolist())
    return correction(list(estimates), doubts)


def _plasmon_terms(
    system: System, thermal: bool, structure: float, of_heat: float = 0.0, of_volume: float = 0.0
) -> np.ndarray:
    """`HEADLINE`, from S and the slopes of ln B in ln T and ln V."""
    n, per_atom = system.electrons, system.composition.electrons_per_atom
    degeneracy = system.degeneracy * thermal
    binding = finite_size.binding(n, system.rs, structure, degeneracy)

    def free_energy(heat: float = 0.0, volume: float = 0.0) -> float:
        rs = system.rs * math.exp(volume / 3)
        gap = finite_size.mean_gap(n, rs, binding * (1 + heat * of_heat + volume * of_volume))
        warmth = degeneracy * math.exp(heat + 2 * volume / 3)
        factor = 1 + _HELIUM_EXCESS * _helium_weight(system, rs)
        return factor * per_atom * sum(finite_size.plasmon_terms(n, rs, gap, warmth))

    heat = (free_energy(heat=-_STEP) - free_energy(heat=_STEP)) / (2 * _STEP)
    slope = (free_energy(volume=_STEP) - free_energy(volume=-_STEP)) / (2 * _STEP)
    return the_four(system, free_energy() + heat, heat / system.kt, slope)


def _helium_weight(system: System, rs: float) -> float:
    """Helium's share of the electrons, fading with the density as its atoms part.

    Gaskell's uniform fluid lacks the dispersion forces of tight atoms on each other's images.
    Those are of one more order in the density than its own terms, which are exact for a lone atom.
    """
    return 2 * system.n_helium / system.electrons * math.tanh((_TOUCHING_RS / rs) ** 3)


def _second_order(
    system: System, record: ChainRecord, structure: float, deviations: np.ndarray
) -> np.ndarray:
    """`HEADLINE` of what the nuclei would gain by following the correction. Only p has slopes."""
    steep, flat = (_plasmon_terms(system, record.is_thermal, structure, x) for x in (1.0, 0.0))
    *_, tilt, _ = steep - flat  # -∂c/∂ln B, over k_B T
    squares = -system.n * (tilt * deviations) ** 2 / 2
    of_heat, of_volume = _responses(system, record, squares - squares.mean()).mean(axis=1)
    entropy = squares.mean() - of_heat
    return the_four(system, (squares.mean() + entropy) * system.kt, entropy, of_volume * system.kt)


def _shell_terms(system: System, frames: np.ndarray) -> np.ndarray:
    """`HEADLINE` of some of the `frames`, `[4, F]`. The term is simply taken to go as 1/rs²."""
    n, composition = system.electrons, system.composition
    count = min(bands.basis_size(n, system.rs), max(_SHELL_WAVES, 3 * n))
    has_cores = system.n_helium > 0 and system.twists < bands.FINE_MESH  # as dear as 3× the waves
    wanted = math.ceil(affordable(3 * count if has_cores else count) / _SHELL_TWISTS)
    frames = frames[:: -math.ceil(len(frames) / wanted)]
    energies = composition.electrons_per_atom * each_in_time(
        lambda i: bands.shell_term(
            frames[i], composition.charges, system.twists, system.box, count
        ),
        len(frames),
        bool,
    )
    return the_four(system, energies, 0 * energies, -2 / 3 * energies)


def chain_structures(system: System, record: ChainRecord) -> tuple[np.ndarray, np.ndarray]:
    """Each living chain's S, less the noise that it shares with the sum rule; and its stratum."""
    structure = record.series[S_EE]
    miss = np.nan_to_num(record.series.get(S_EE_MISS, 0 * structure))
    deviations = less_stratum_means(structure, cubic_classes(record.walkers.twists))
    share = np.nansum(deviations * miss) / (np.sum(miss**2) + 1e-30)
    return chain_means(structure - share * miss, chain_strata(system, record))


def _band_bindings(
    system: System, record: ChainRecord, overdue: Callable[[], bool]
) -> tuple[np.ndarray, float]:
    """b/⟨b⟩ - 1 of the frames `[F]`, from the last one back, and ⟨∂b/∂ln V⟩/⟨b⟩."""
    n, charges = system.electrons, system.composition.charges
    count = bands.basis_size(n, system.rs)
    frames = record.frames[::-1][: affordable(count) if record.motion.has_density else 1]
    free = bands.band_structure_factor(frames[0], charges, system.box, count, strength=0)

    def binding(index: int, volume: float = 0.0) -> float:
        scale = math.exp(volume / 3)
        shifts = quiet_shifts(frames[[index]], system.box, system.is_dilute)
        nuclei = np.asarray(shifts.moved(frames[[index]], scale))[0] * scale
        own = bands.band_structure_factor(nuclei, charges, system.box * scale, count)
        return finite_size.squared_gap(n, system.rs * scale, own, free)

    here = each_in_time(binding, len(frames), overdue)
    wider = each_in_time(lambda i: binding(i, _STEP), min(len(here), _STRETCHED_FRAMES), overdue)
    if min(here.mean(), wider.mean()) <= 0:  # a crystal may bind nothing at this twist
        return 0 * here, 0.0
    return here / here.mean() - 1, (wider.mean() / here[: len(wider)].mean() - 1) / _STEP


def _responses(system: System, record: ChainRecord, deviations: np.ndarray) -> np.ndarray:
    """`[2, W]`, whose means are the slopes in ln T and ln V that p gives a mean over frames.

    The `deviations` from that mean run from the last frame back. A series that it lacks adds 0.
    """
    series, count, width = record.series, len(deviations), record.series[S_EE].shape[1]
    classes, owners = cubic_classes(record.walkers.twists), -np.arange(1, count + 1) % width
    slopes = np.zeros((2, width))
    for row, name, factor in zip(slopes, ("entropy_kb", DENSITY_SLOPE), (system.n, 1), strict=True):
        if name in series and count > 1:
            scores = less_stratum_means(series[name], classes).ravel()[::-1][:count]
            products = np.nan_to_num(factor * scores * deviations)
            row += np.bincount(owners, products, width) * width / (count - 1)
    return slopes
