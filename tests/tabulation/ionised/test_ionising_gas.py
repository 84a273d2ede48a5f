import numpy as np
import pytest

from dvfe.physics import units
from dvfe.substance.species import ATOMS
from tests.tabulation.ionised.stability import assert_stable
from tests.tabulation.neutral_fluid import NeutralFluid
from tools.tabulation.models.ionised import chemical
from tools.tabulation.models.ionised.plasma import FullyIonised

GAS = chemical.IonisingGas()
SPECIES = ["hydrogen", "deuterium", "helium"]


@pytest.mark.parametrize("species", SPECIES)
def test_the_cool_gas_is_the_neutral_fluid(species):
    volume, kelvin = 10 ** np.random.default_rng(0).uniform([1.8, 2.5], [6, 3.45], (100, 2)).T
    found, neutral = (model.predict(species, volume, kelvin) for model in (GAS, NeutralFluid()))
    assert found.usable.all()
    np.testing.assert_allclose(found.free_energy, neutral.free_energy, atol=1e-9, rtol=0)
    np.testing.assert_allclose(found.molecular_fraction, neutral.molecular_fraction, atol=1e-5)


@pytest.mark.parametrize("species", SPECIES)
def test_the_hot_thin_gas_is_the_plasma(species):
    volume, kelvin = np.array([1e7, 1e8]), np.array([1e6, 3e5])
    found, plasma = (model.predict(species, volume, kelvin) for model in (GAS, FullyIonised()))
    np.testing.assert_allclose(found.free_energy, plasma.free_energy, rtol=1e-6)


@pytest.mark.parametrize(
    ("species", "stage", "kelvin", "states"),
    [("hydrogen", 0, 7000.0, 1), ("helium", 0, 12000.0, 4), ("helium", 1, 27000.0, 1)],
)
def test_the_thin_gas_obeys_sahas_equation(species, stage, kelvin, states):
    densities = chemical.equilibrium(species, np.array([1e12]), np.array([kelvin]))[0][:, 0]
    lower, upper = densities[1:] if species == "hydrogen" else densities[stage : stage + 2]
    electrons = densities @ ([0, 0, 1] if species == "hydrogen" else [0, 1, 2])
    kt = kelvin / units.KELVIN_PER_HARTREE
    energy = ATOMS[species].ionisation[stage]
    saha = states * (kt / (2 * np.pi)) ** 1.5 * np.exp(-energy / kt)
    assert 0.01 < upper / lower < 100
    assert upper * electrons / lower == pytest.approx(saha, rel=0.01)


@pytest.mark.parametrize("species", ["hydrogen", "helium"])
def test_the_gas_is_stable_where_it_is_usable(species):
    assert_stable(GAS, species, volumes=(10, 1e8), kelvins=(300, 1.2e6), count=400)
