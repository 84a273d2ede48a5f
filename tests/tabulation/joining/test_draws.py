"""The draws of the shipped table: each is a stable fluid, and their scatter is the error."""

import dataclasses

import numpy as np
import pytest

import dvfe
from dvfe.substance.spline import Spline
from dvfe.substance.spline_file import file_bytes, read_splines
from dvfe.substance.states.tables import DEFAULT, SHIPPED

pytestmark = pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")
RANDOM = np.random.default_rng(0)
# In ln ρ and ln T. Half are cold and dense, where the errors are largest beside the values.
STATES = np.concatenate(
    [
        RANDOM.uniform(np.log([1e-6, 100]), np.log([1000, 1e6]), (1500, 2)),
        RANDOM.uniform(np.log([0.1, 100]), np.log([10, 3000]), (1500, 2)),
    ]
)


@pytest.fixture(scope="module")
def draws():
    return dvfe.eos().draws(150, seed=0)


def is_stable(fluid):
    _, f_x, f_y, f_xx, _, f_yy = fluid.derivatives(*STATES.T, 0)
    return np.all(np.array([f_x, f_x + f_xx, f_y - f_yy]) > 0)


@pytest.mark.parametrize("fluid", [{}, dict(isotope="D"), dict(helium=1)], ids=str)
def test_every_draw_is_stable_also_where_the_fluid_is_supercooled(draws, fluid):
    mean = dvfe.eos().substance(**fluid).free_energy
    assert not all(is_stable(mean.drawn(np.random.default_rng(seed))) for seed in range(150))
    assert all(is_stable(draw.substance(**fluid).free_energy) for draw in draws)


def test_every_draw_of_a_mixture_is_stable(draws):
    density, kelvin = np.exp(STATES[::3].T)
    for draw, helium in zip(draws[:40], np.linspace(0.05, 0.95, 40), strict=True):
        found = draw.at(
            density=density, temperature=kelvin, helium=helium, errors=False, outside="nan"
        )
        for name in ("heat_capacity_v_kb", "bulk_modulus_t_gpa"):
            assert np.nanmin(found[name].value) > 0


def test_leaving_out_the_unstable_draws_keeps_the_fluids_errors(draws):
    density, kelvin = np.meshgrid([0.05, 0.3, 0.7, 2, 10], [1500, 3000, 8000, 50_000])
    state = dict(density=density, temperature=kelvin)
    found, drawn = dvfe.eos().at(**state), [draw.at(**state, errors=False) for draw in draws]
    for name in ("energy_ry", "entropy_kb", "pressure_gpa"):
        pulls = (np.array([x[name].value for x in drawn]) - found[name].value) / found[name].error
        np.testing.assert_allclose(pulls.std(axis=0), 1, atol=0.2)
        np.testing.assert_allclose(pulls.mean(axis=0), 0, atol=0.3)


def test_a_table_with_no_stable_draws_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("dvfe.substance.states.stability._MOST_TRIALS", 10)
    species, _ = read_splines(SHIPPED[DEFAULT])
    (modes,) = species["helium"].modes
    wild = Spline(modes.x.knots, modes.y.knots, 100 * modes.coefficients[..., :8])
    tame = {name: dataclasses.replace(x, modes=()) for name, x in species.items()}
    tame["helium"] = dataclasses.replace(species["helium"], modes=(wild,))
    (tmp_path / "wild.npz").write_bytes(file_bytes(tame))
    with pytest.raises(dvfe.DvfeError, match="helium are so large"):
        dvfe.eos(tmp_path / "wild.npz").draws(1)[0]
