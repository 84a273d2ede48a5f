"""The README's run."""

import numpy as np
import pytest

import dvfe
from dvfe.cli import train
from dvfe.config.structures import bcc_lattice
from dvfe.physics.statistics import series_mean
from dvfe.storage.metrics import VIRIAL, read_metrics
from tests.helpers import FORMULAS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def workdir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("default")
    assert train.main(["--flagfile=flags/rs125.flags", f"--workdir={folder}"]) == 0
    return folder


@pytest.fixture(scope="module")
def model(workdir):
    return dvfe.load(workdir / "saved_model")


def test_the_logged_pressure_is_the_frozen_models_where_the_virial_lags(workdir, model):
    history = read_metrics(workdir / "metrics.csv")
    value, error = model.evaluate(target_error=1, **FORMULAS).results["pressure_derivative_gpa"]
    logged = series_mean(history["pressure_gpa"], history["pressure_gpa_err"])
    lag = series_mean(history[VIRIAL] - history["pressure_gpa"], history[f"{VIRIAL}_err"])
    assert lag.value < -4 * lag.error
    assert abs(logged.value - value) < 3 * np.hypot(logged.error, error)


def test_the_bcc_crystal_has_no_forces(model):
    value, error = model.forces(bcc_lattice(16) * model.system.box, target_force_error=0.02)
    assert np.mean((value / error) ** 2) == pytest.approx(1, abs=4 * np.sqrt(2 / 45))
