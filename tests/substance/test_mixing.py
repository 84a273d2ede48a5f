"""The analysis of `tools/mix_helium`, on fluids whose mixing is known."""

import numpy as np
import pytest
import scipy.optimize

import dvfe
from dvfe.config.flagfiles import FlagSet
from dvfe.io.csv_files import read_cells
from dvfe.physics import units
from dvfe.physics.composition import NUCLEI
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import FREE_ENERGY_AND_SLOPES
from tools.mixing.__main__ import main
from tools.mixing.isobars import Run, mixing
from tools.mixing.plan import Plan
from tools.mixing.separation import ideal_entropy, miscibility_gap
from tools.tabulation.joining.build import SHIPPED_MIXING

pytestmark = pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")

GPA, KELVIN, ERRORS = 400, 10000, np.array([1e-3, 0.01, 4.0])
FLAGFILE = "--flagfile=flags/table_mixtures.flags"
PLAN = Plan.from_flags(FlagSet(Plan).parse([FLAGFILE]))
RADII = PLAN.radii
SHARES = np.array([helium / (28 - helium) for helium in RADII])


def mass_fraction(system):
    return min(system.n_helium * NUCLEI["helium"].atom_grams / system.composition.grams, 1)


def looked_up_run(helium, rs):
    system = System(n=28 - helium, n_helium=helium, rs=rs, temperature=KELVIN)
    fraction = mass_fraction(system)
    state = dvfe.eos().at(density=system.density_g_cm3, temperature=KELVIN, helium=fraction)
    values = np.array([state[name].value for name in FREE_ENERGY_AND_SLOPES])
    return Run(system, values, np.diag(ERRORS**2), {"size": np.zeros(3)})


@pytest.fixture(scope="module")
def runs():
    """Each lies off the isobar, by up to a fifth of P."""
    return [
        looked_up_run(helium, radii[-1] + 0.02 * (-1) ** (helium // 2))
        for helium, radii in RADII.items()
    ]


def test_runs_off_their_isobar_give_what_lookups_on_it_give(runs):
    states = dvfe.eos().at(
        pressure=GPA, temperature=KELVIN, helium=[mass_fraction(x.system) for x in runs]
    )
    f, s, density = (states[x].value for x in (*FREE_ENERGY_AND_SLOPES[:2], "density_g_cm3"))
    volume = [x.system.volume_per_atom * x.system.density_g_cm3 for x in runs] / density
    whole = np.array([volume, s, f + 2 * GPA * volume / units.GPA_PER_ATOMIC_PRESSURE])
    expected = whole - whole[:, :1] * (1 - SHARES) - whole[:, -1:] * SHARES
    found = mixing(dvfe.eos(), runs, GPA)
    np.testing.assert_allclose(found.shares, SHARES[1:-1])
    np.testing.assert_allclose(found.values, expected[:, 1:-1], atol=1e-6)


def test_the_shipped_table_has_the_entropy_of_mixing_of_its_runs(runs):
    names = "pressure_gpa", "temperature_k", "entropy_kb", "entropy_kb_err"
    rows = np.array([[x[k].number for k in names] for x in read_cells(SHIPPED_MIXING, names)])
    entropy, error = rows[(rows[:, :2] == [GPA, KELVIN]).all(axis=1), 2:].T
    assert np.all(abs(mixing(dvfe.eos(), runs, GPA).values[1] - entropy) < 2 * error)


def test_what_is_linear_in_the_composition_cancels_and_the_rest_stays(runs):
    excess = 0.02 * SHARES * (1 - SHARES)
    shifts = np.outer(0.01 + 0.05 * SHARES + excess, [1, 0, 0])
    moved = [
        run._replace(values=run.values + shift, shared={"size": shift})
        for run, shift in zip(runs, shifts, strict=True)
    ]
    before, after = (mixing(dvfe.eos(), x, GPA) for x in (runs, moved))
    np.testing.assert_allclose(after.values[2] - before.values[2], excess[1:-1], atol=1e-9)
    np.testing.assert_allclose(np.diag(after.systematic[2]), excess[1:-1] ** 2, rtol=1e-6)


def test_the_errors_match_the_scatter_of_noisy_runs(runs):
    random, eos = np.random.default_rng(0), dvfe.eos()
    found = mixing(eos, runs, GPA)
    misses = [
        mixing(eos, [x._replace(values=random.normal(x.values, ERRORS)) for x in runs], GPA).values
        - found.values
        for _ in range(30)
    ]
    whitened = np.linalg.solve(np.linalg.cholesky(found.sampling), np.array(misses)[..., None])
    np.testing.assert_allclose(np.sqrt(np.mean(whitened**2, axis=(0, 2, 3))), 1, atol=0.2)


def regular_solution(strength, error):
    shares = SHARES[1:-1]
    gibbs = strength * shares * (1 - shares) - ideal_entropy(shares)
    return miscibility_gap(shares, gibbs, error**2 * np.eye(len(shares)))


def test_a_regular_solution_separates_at_its_known_compositions():
    edge = scipy.optimize.brentq(lambda x: np.log(x / (1 - x)) - 3 * (2 * x - 1), 1e-3, 0.4)
    gap = regular_solution(3, 1e-3)
    assert gap.chance == 1
    np.testing.assert_allclose([x.value for x in gap.edges], [edge, 1 - edge], atol=0.003)


def test_it_mixes_below_a_strength_of_two_and_large_errors_cannot_tell():
    assert regular_solution(1.8, 1e-3)[:2] == (0, ())
    assert 0.2 < regular_solution(1.8, 0.03).chance < 0.8


def test_the_shipped_runs_are_those_of_the_flag_file():
    names = "n", "n_helium", "rs", "temperature_k"
    rows = read_cells(SHIPPED_MIXING.with_name("runs.csv"), names)
    assert [tuple(row[x].number for x in names) for row in rows] == [
        (PLAN.electrons - helium, helium, rs, kelvin)
        for helium, radii in RADII.items()
        for rs, (_, kelvin) in zip(radii, PLAN.conditions, strict=True)
    ]


@pytest.mark.parametrize(
    ("flag", "cure"),
    [
        ("--n_helium=3", "choose from 0,2,"),
        ("--rs=", "table_mixtures.flags"),
        ("--cells=2,4,6,8,10,12,14", "rising from 0"),
        ("--cells=0,2,6,8,10,12.5,14", "whole numbers"),
        ("--cells=0,7,14", "6 or more"),
        ("--cells=0,2,4,6,8,10,12,14", "one list for each"),
        ("--pressure=150,400", "one value for each state"),
    ],
)
def test_a_wrong_plan_is_refused_before_any_run(tmp_path, capsys, flag, cure):
    assert main([FLAGFILE, f"--workdir={tmp_path}", flag]) != 0
    assert cure in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
