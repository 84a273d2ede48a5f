import numpy as np
import pytest

import dvfe
from dvfe.physics import units
from dvfe.physics.system import mass_density
from dvfe.substance import phases
from tests.tabulation.ionised.stability import assert_stable
from tests.tabulation.neutral_fluid import NeutralFluid
from tools.tabulation.models.ionised import atom_table, disorder, electron_gas, kohn_sham
from tools.tabulation.models.ionised.average_atom import AverageAtom
from tools.tabulation.models.ionised.chemical import IonisingGas
from tools.tabulation.models.ionised.plasma import FullyIonised

BASIS = kohn_sham.Basis(mesh=4)


def test_the_lone_helium_atom_has_its_known_energies():
    # The local density approximation gives -2.834 hartree, and with PBE's gradients -2.893.
    atom = kohn_sham.solve(2, 5.0, 0.005, BASIS)
    assert atom.free_energy == pytest.approx(-2.834, abs=0.002)
    assert atom.free_energy + atom.gradient == pytest.approx(-2.893, abs=0.003)


def test_fast_electrons_respond_linearly():
    radius, kt = 0.1, 100.0
    electrons, one = np.array([3 / (4 * np.pi * radius**3)]), np.ones(1)
    uniform = electron_gas.ideal(electrons, kt) + electron_gas.exchange_correlation(electrons, kt)
    gain, edge = disorder.lattice_response(one, electrons, kt * one)
    atom = kohn_sham.solve(1, radius, kt, BASIS)
    assert atom.free_energy - uniform + 0.9 / radius == pytest.approx(gain, rel=0.15)
    assert 1 - atom.edge_charge == pytest.approx(1 - edge, rel=0.15)


@pytest.mark.parametrize(("charge", "radius", "kelvin"), [(1, 1.9, 43000.0), (2, 1.3, 170000.0)])
def test_the_shipped_atoms_are_the_solvers_between_the_nodes(charge, radius, kelvin):
    solved = atom_table.solve_node(charge, radius, np.hypot(kelvin, atom_table.KELVINS[0]))
    shipped = atom_table.interpolate(charge, np.array([radius]), np.array([kelvin]))[:, 0]
    np.testing.assert_allclose(shipped, solved[:3], atol=2e-5, rtol=0)


@pytest.mark.parametrize(
    ("other", "species", "volume", "kelvin"),
    [
        (FullyIonised(), "hydrogen", [0.6, 0.6, 3.0], [2e4, 1e6, 1e5]),
        (FullyIonised(), "helium", [0.3, 0.3], [3e4, 1e6]),
        (IonisingGas(), "hydrogen", [1000.0, 1000.0, 300.0], [1.2e4, 6e4, 3e5]),
        (IonisingGas(), "helium", [500.0, 500.0, 200.0], [2e4, 1e5, 5e5]),
        (NeutralFluid(), "helium", [45.0, 90.0], [3000.0, 8000.0]),
    ],
)
def test_the_atom_meets_the_other_models_within_two_errors(other, species, volume, kelvin):
    both = [m.predict(species, np.array(volume), np.array(kelvin)) for m in (AverageAtom(), other)]
    error = np.linalg.norm([mode for one in both for mode in one.modes.values()], axis=0)
    assert np.all(np.abs(both[0].free_energy - both[1].free_energy) < 2 * error)
    assert np.all(error < 0.2 + 0.2 * np.array(kelvin) * units.RYDBERG_PER_KELVIN)


def test_cold_helium_freezes_near_its_measured_line():
    volume, kelvin = 45 * np.array([0.999, 1.001]), np.full(2, 400.0)
    slope = np.diff(NeutralFluid().predict("helium", volume, kelvin).free_energy) / np.diff(volume)
    measured = phases.melting_temperature("helium", -slope / 2 * units.GPA_PER_ATOMIC_PRESSURE)
    radius = electron_gas.sphere_radius(1 / volume[:1])
    edge = atom_table.interpolate(2, radius, kelvin[:1])[2]
    low, high = (z2 / radius / 175 * units.KELVIN_PER_HARTREE for z2 in (edge**2, 2 * edge))
    assert low < measured < high
    assert 0.5 < np.sqrt(low * high) / measured < 2


@pytest.mark.parametrize("species", ["hydrogen", "deuterium", "helium"])
def test_the_atom_is_stable_where_it_is_usable(species):
    assert_stable(AverageAtom(), species, volumes=(0.2, 1500), kelvins=(300, 1.2e6))


def test_thin_warm_hydrogen_is_the_chemical_gas():
    volume, kelvin = np.full(4, 1000.0), np.array([1e4, 1.3e4, 1.6e4, 2e4])
    atom, gas = (m.predict("hydrogen", volume, kelvin) for m in (AverageAtom(), IonisingGas()))
    np.testing.assert_allclose(atom.free_energy, gas.free_energy, atol=0.005, rtol=0)
    np.testing.assert_allclose(atom.molecular_fraction, gas.molecular_fraction, atol=0.02)


def test_the_atom_meets_the_variational_points():
    density, kelvin = np.array([0.45, 0.8, 1.4, 2.5]), np.full(4, 10500.0)
    points = dvfe.eos("pretrained:table1").at(density=density, temperature=kelvin)
    volume = 4 * np.pi / 3 * mass_density(1.0) / density
    colder, found, hotter = (
        AverageAtom().predict("hydrogen", volume, kelvin + step).free_energy for step in (-1, 0, 1)
    )
    entropy = (colder - hotter) / 2 / units.RYDBERG_PER_KELVIN
    for mine, key in ((found, "free_energy_ry"), (entropy, "entropy_kb")):
        assert np.all(np.abs(mine - points[key].value) < 2 * points[key].error)
