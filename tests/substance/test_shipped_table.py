"""The shipped tables, through the Python API and the command."""

import json
import subprocess
import sys

import numpy as np
import pytest

import dvfe
from dvfe.cli import eos as command
from dvfe.config.density import composition_of
from dvfe.config.eos import Grid
from dvfe.config.flagfiles import FlagSet
from dvfe.config.training import TRAIN_GROUPS
from dvfe.physics.literature import published_values
from dvfe.physics.system import System
from dvfe.substance.scan_fit.checks import fit_of
from dvfe.substance.states.tables import PRETRAINED, SHIPPED_POINTS, SMOOTHNESS
from tests.helpers import ROOT
from tests.substance.gaps import gap
from tests.substance.lookups.toy_fluids import PAIRS, assert_named_again, first_table, random_states
from tools.validation.own_points import KEYS, Runs

SHIPPED = PRETRAINED / "table"
STATE = ["--density=1", "--temperature=5000"]


@pytest.fixture(scope="module", params=["pretrained:table1", None])
def eos(request):
    return dvfe.eos(request.param)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports") / "my table"
    assert command.main([*STATE, "--table=pretrained:table1", f"--output={folder}"]) == 0
    return folder


def test_a_lookup_loads_no_tensorflow():
    program = (
        "import sys, dvfe, dvfe.cli.eos\n"
        "slow = {'tensorflow', 'matplotlib', 'scipy', 'pandas'}\n"
        "value, error = dvfe.eos().at(density=1, temperature=5000)['entropy_kb']\n"
        "print(type(value).__name__, slow & sys.modules.keys())"
    )
    result = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True)
    assert (result.stdout, result.stderr) == (b"float set()\n", b"")


def test_the_table_is_that_of_its_flag_file_and_its_smoothness_that_of_its_points():
    flags = FlagSet(*TRAIN_GROUPS, Grid).parse([f"--flagfile={ROOT / 'flags' / 'table.flags'}"])
    rows = np.genfromtxt(SHIPPED / "eos.csv", delimiter=",", names=True)
    np.testing.assert_allclose(
        rows[["rs", "temperature_k"]].tolist(), Grid.from_flags(flags).states(System().composition)
    )
    assert set(rows["step"]) == {flags["steps"]}
    found = fit_of(dvfe.eos(SHIPPED).substance()).smoothness._asdict()
    assert found == pytest.approx(json.loads((SHIPPED / SMOOTHNESS).read_text()), rel=0.1)


@pytest.mark.parametrize("element", SHIPPED_POINTS)
def test_the_default_table_passes_through_points_of_its_flag_file(element):
    flagfile = ROOT / "flags" / f"table_{element}.flags"
    flags = FlagSet(*TRAIN_GROUPS, Grid).parse([f"--flagfile={flagfile}"])
    states = np.array(Grid.from_flags(flags).states(composition_of(flags)))
    runs = Runs.read(dvfe.eos(), SHIPPED_POINTS[element])
    for state in zip(runs.columns["rs"], runs.columns["temperature_k"], strict=True):
        assert np.isclose(states, state).all(axis=1).any(), state
    for key in KEYS:
        assert np.sqrt(np.mean(runs.misses(key) ** 2)) < 1.5, key


@pytest.mark.parametrize(
    ("state", "released"),
    [
        (
            dict(density=1, temperature=5000),
            dict(
                free_energy_ry=(-1.194088300319032, 0.009637458),
                entropy_kb=(6.595907987067831, 0.04045517),
                pressure_gpa=(256.33940876851875, 8.17048),
                adiabatic_gradient=(0.3176512541162624, 0.01392635),
            ),
        ),
        (
            dict(pressure=100, entropy=6.5, isotope="deuterium"),
            dict(
                density_g_cm3=(1.3676926936641955, 0.07676781),
                temperature_k=(2718.6683096871325, 241.7006),
                sound_speed_km_s=(11.25769236202416, 0.4200075),
            ),
        ),
    ],
)
def test_the_first_table_gives_what_it_gave_when_released(state, released):
    found = first_table().at(**state)
    for name, (value, error) in released.items():
        assert found[name] == (pytest.approx(value, rel=1e-8), pytest.approx(error, rel=1e-5))


def test_an_unknown_name_lists_the_shipped_tables():
    with pytest.raises(dvfe.DvfeError, match="pretrained:table1 or pretrained:table2"):
        dvfe.eos("pretrained:table9")


@pytest.mark.parametrize("helium", [0, 0.27, 1])
@pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")
def test_the_default_tables_states_come_back_from_every_pair(helium):
    eos, (density, kelvin) = dvfe.eos(), random_states(1000, (1e-6, 100), (1000, 1e6))
    found = eos.at(density=density, temperature=kelvin, helium=helium, outside="nan", errors=False)
    fluid = np.isfinite(found["pressure_gpa"].value)
    assert fluid[kelvin > 4e4].all()
    for pair in PAIRS:
        # In an ideal gas, T and e name no density.
        kept = fluid & (density > 1e-4 * (pair == ("temperature", "energy")))
        assert_named_again(eos, density[kept], kelvin[kept], pair, helium=helium)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        *(("SCAN", name) for name in ("energy_ry", "entropy_kb", "pressure_gpa")),
        *(("CEIMC", name) for name in ("free_energy_ry", "energy_ry", "pressure_gpa")),
        pytest.param("CEIMC", "entropy_kb", marks=gap("CEIMC's s is 0.2 k_B or more below ours")),
    ],
)
def test_the_papers_state_agrees_with_other_methods(eos, method, name):
    """The two state no errors, and differ by 0.25 k_B in s, 0.006 Ry in e and 1% in P."""
    value, error = eos.at(density=System().density_g_cm3, temperature=6000)[name]
    (theirs,) = (x for k, x in published_values(System(), None, bulk=True).items() if method in k)
    assert abs(value - theirs[name]) < 3 * error


def test_arrays_broadcast_and_the_corners_are_inside(eos):
    found = eos.at(density=[[0.4], [2.6]], temperature=(2000, 5000, 11000))
    for name, (value, error) in found.items():
        assert value.shape == error.shape == (2, 3)
        assert np.isfinite(value).all()
        assert (np.isnan if name in ("molecular_fraction", "ab_initio") else np.isfinite)(
            error
        ).all()
    alone = eos.at(density=2.6, temperature=5000)["sound_speed_km_s"]
    assert alone == pytest.approx([x[1, 1] for x in found["sound_speed_km_s"]], rel=1e-3)
    assert eos.at(pressure=[], entropy=6)["temperature_k"].value.shape == (0,)


def test_deuterium_at_the_same_spacing_has_the_entropy_of_its_mass(eos):
    light = eos.at(density=1.0, temperature=10000)
    heavy = eos.at(density=1.99846, temperature=10000, isotope="deuterium")
    gain = heavy["entropy_kb"].value - light["entropy_kb"].value
    assert 0 < 1.5 * np.log(1.99901) - gain < 0.01  # and half the quantum term
    speeds = [x["sound_speed_km_s"].value for x in (light, heavy)]
    assert speeds[0] / speeds[1] == pytest.approx(np.sqrt(1.99846), rel=2e-3)


@pytest.mark.parametrize(
    "table",
    [
        "pretrained:table1",
        pytest.param(None, marks=gap("it is 0.104% lower, where the points have 0.08%")),
    ],
)
def test_hot_deuterium_at_the_same_spacing_has_the_pressure_of_hydrogen(table):
    light = dvfe.eos(table).at(density=1.0, temperature=10000)
    heavy = dvfe.eos(table).at(density=1.99846, temperature=10000, isotope="deuterium")
    assert heavy["pressure_gpa"].value == pytest.approx(light["pressure_gpa"].value, rel=1e-3)


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (dict(density=[1, 3], temperature=5000), "3 g/cm³ at 5000 K .* covers 0.4 to 2.6 g/cm³"),
        (dict(density=1, temperature=1999), "2000 to 11000 K"),
        (dict(density=0.7, temperature=5000, isotope="deuterium"), "0.79938 to 5.196 g/cm³"),
        (
            dict(pressure=2200, temperature=2000),
            r"At 2000 K, choose from about 27.415 to 1966.7 GPa",
        ),
        (dict(pressure=100, entropy=2), "outside the table"),
        (dict(pressure=-1, temperature=np.nan), "outside the table"),
        (dict(pressure=np.inf, entropy=1e300), "outside the table"),
        (dict(density=1), "needs two of"),
        (dict(density=[1, 2], temperature=[3e3, 4e3, 5e3]), "shapes broadcast"),
        (dict(density="dense", temperature=5000), "must be numbers"),
        (dict(density=1, temperature=5000, isotope="tritium"), "hydrogen or deuterium"),
    ],
)
def test_a_bad_state_is_refused_with_the_range(state, cause):
    with pytest.raises(dvfe.DvfeError, match=cause):
        first_table().at(**state)


def test_the_command_prints_states_isentropes_and_the_report(capsys):
    eos = dvfe.eos()
    assert command.main(["--pressure=200,400", "--entropy=6.5"]) == 0
    (line,) = (x for x in capsys.readouterr().out.splitlines() if "temperature_k" in x)
    printed = [float(cell.split("(")[0]) for cell in line.split()[1:]]
    assert printed == pytest.approx(
        eos.at(pressure=[200, 400], entropy=6.5)["temperature_k"][0], abs=1
    )
    assert command.main(["--entropy=6.5"]) == command.main([]) == 0
    assert {"isentrope", "chi^2"} <= set(capsys.readouterr().out.split())
    assert command.main(["--entropy=200"]) == command.main(["--density=1"]) == 2


def test_the_isentrope_passes_through_its_state(exported):
    curve = np.genfromtxt(exported / "isentropes.csv", delimiter=",", names=True)
    assert np.interp(1, curve["density_g_cm3"], curve["temperature_k"]) == pytest.approx(
        5000, abs=2
    )
    assert (exported / "table.png").read_bytes().startswith(b"\x89PNG")


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "eos_si.csv").write_text("mine")
    assert command.main([f"--output={tmp_path}"]) == 2
    assert (tmp_path / "eos_si.csv").read_text() == "mine"
