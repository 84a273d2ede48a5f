"""The electrons' size correction is one free energy, also where their gap moves with the state."""

import dataclasses

import numpy as np
import pytest

from dvfe.config.motion import MotionKind
from dvfe.evaluation.corrections import electron_size
from dvfe.evaluation.corrections.bands import band_structure_factor
from dvfe.evaluation.corrections.electron_size import size_correction
from dvfe.evaluation.estimates import DENSITY_SLOPE, S_EE
from dvfe.physics import rpa, units
from dvfe.physics.plane_waves import fermi_radius
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import the_four
from dvfe.sampling.phases import phase_starts
from dvfe.sampling.walkers import Walkers
from dvfe.storage.chain_record import ChainRecord

SYSTEM = System(n=16, rs=1.75, temperature=4000, twists=1)
WAVES, CHAINS, ROUNDS = 85, 8, 32
PHASES = phase_starts(SYSTEM.composition, [SYSTEM.box] * 2, [False, True], np.random.default_rng(0))


def correction(heat=0.0, volume=0.0, atoms=0.0):
    """The cell is either of two frames, and its electrons are bound twice as hard as their bands.

    The steps `heat`, `volume` and `atoms` are in ln T, ln V and the first frame's share of that.
    """
    scale, q = np.exp(volume / 3), 1 / fermi_radius(SYSTEM.n)
    system = dataclasses.replace(
        SYSTEM, rs=SYSTEM.rs * scale, temperature=SYSTEM.temperature * np.exp(heat)
    )
    lift = np.log(3) * np.exp(-heat + 2 * volume)  # of the atoms over the molecules, in k_B T
    *bands, free = (
        band_structure_factor(x * scale, np.ones(16, int), system.box, WAVES, strength) ** -2
        for x, strength in zip([*PHASES, PHASES[0]], (1, 1, 0), strict=True)
    )
    bound = 2 * (np.average(bands, weights=[np.exp(-lift), 1]) - atoms * np.diff(bands)[0] - free)
    coupling = rpa.coupling(q, system.rs) * (1 - q * q / 4)
    structure = (rpa.free_structure_factor(q) ** -2 + coupling + bound) ** -0.5
    first = (np.arange(ROUNDS * CHAINS) % 4 == 0).reshape(ROUNDS, CHAINS)
    series = {
        S_EE: np.full(first.shape, structure),
        "entropy_kb": first * lift / system.n,
        DENSITY_SLOPE: -2 * lift * first,
    }
    frames, walkers = scale * PHASES[1 - first.ravel()], Walkers.fresh(system, CHAINS, 2, seed=0)
    record = ChainRecord(MotionKind.LEARNED, walkers, frames, series=series)
    return size_correction(system, record)


@pytest.fixture(autouse=True)
def _cheap_bands(monkeypatch):
    monkeypatch.setattr("dvfe.evaluation.corrections.bands.basis_size", lambda *_: WAVES)
    monkeypatch.setattr("dvfe.evaluation.corrections.bands.shell_term", lambda *x: -0.1 / x[3] ** 2)


def test_its_entropy_and_pressure_are_the_slopes_of_its_free_energy():
    def slope(name):
        ends = [correction(**{name: x})["free_energy_ry"].value for x in (0.01, -0.01)]
        return (ends[0] - ends[1]) / 0.02 / units.RYDBERG_PER_HARTREE

    here = {name: x.value for name, x in correction().items()}
    assert abs(here["entropy_kb"]) > 0.01
    assert here["entropy_kb"] == pytest.approx(-slope("heat") / SYSTEM.kt, rel=0.02)
    pressure = the_four(SYSTEM, 0.0, 0.0, slope("volume"))[-1]
    assert here["pressure_gpa"] == pytest.approx(pressure, rel=0.01)


def test_its_error_holds_the_second_order_of_the_two_frames(monkeypatch):
    """Two levels that are Δ apart, with the shares p and 1 - p, have the variance p(1 - p)Δ²."""
    for share in ("_SHELL_SHARE", "_PLASMON_SHARE", "_SLOPE_SHARE"):
        monkeypatch.setattr(electron_size, share, 0.0)
    ends = [correction(atoms=x)["free_energy_ry"].value for x in (0.001, -0.001)]
    apart = (ends[0] - ends[1]) / 0.002
    kt = SYSTEM.kt * units.RYDBERG_PER_HARTREE

    def second_order(heat, volume):
        share = 1 / (1 + 3 ** np.exp(-heat + 2 * volume))
        return -SYSTEM.n * share * (1 - share) * apart**2 / (2 * kt * np.exp(heat))

    f = second_order(0, 0)
    entropy, slope = (second_order(*x) / 1e-6 - f / 1e-6 for x in 1e-6 * np.eye(2))
    exact = the_four(SYSTEM, (f - entropy) / 2, -entropy / kt, slope / 2)
    errors = [x.systematic for x in correction().values()]
    np.testing.assert_allclose(errors, abs(exact), rtol=0.02)


@pytest.mark.parametrize(("helium", "share"), [(0, 0.0), (4, 0.055), (8, 0.11)])
def test_helium_adds_an_error_by_its_share_of_the_electrons(monkeypatch, helium, share):
    monkeypatch.setattr(electron_size, "_PLASMON_SHARE", 0.0)
    monkeypatch.setattr("dvfe.evaluation.corrections.bands.shell_term", lambda *_: 0.0)
    system = System(n=16 - helium, n_helium=helium, rs=1.5, temperature=5000, twists=1)
    frame = np.random.default_rng(0).uniform(0, system.box, (1, system.n, 3))
    walkers, series = Walkers.fresh(system, CHAINS, 2, seed=0), {S_EE: np.full((2, CHAINS), 0.25)}
    record = ChainRecord(MotionKind.FIXED, walkers, frame, series=series)
    value, _, systematic = size_correction(system, record)["energy_ry"]
    assert value > 0.01
    assert systematic == pytest.approx(share * value, rel=0.02, abs=1e-9)


def test_two_cells_of_one_crystal_of_helium_have_one_bulk_energy():
    """Each cell's S and projected energy in Ry are from a run of simple cubic helium at rs=1.75.

    They did not set helium's excess, and the error of their difference is 0.0015 Ry.
    """
    small, large = (
        energy + electron_size._plasmon_terms(System(n=n, n_helium=n, rs=1.75), False, structure)[1]
        for n, structure, energy in ((8, 0.2119, -5.8177), (27, 0.0983, -5.7984))
    )
    assert small == pytest.approx(large, abs=0.0015)
