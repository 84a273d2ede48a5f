"""How a mixture is asked for."""

import ase
import ase.io
import numpy as np
import pytest

from dvfe.config.structures import bcc_lattice
from dvfe.config.training import Config
from dvfe.errors import InputError
from dvfe.physics.system import System
from dvfe.training.resumption import resolve


def test_the_density_is_the_mixtures_and_rs_counts_electrons():
    system = Config.from_flags({"n": 26, "n_helium": 2, "density": 1.5}).system
    cm3 = (system.box * 0.529177e-8) ** 3
    assert (24 * 1.007825 + 2 * 4.002603) * 1.660539e-24 / cm3 == pytest.approx(1.5, rel=1e-5)
    assert system.box**3 == pytest.approx(28 * 4 / 3 * np.pi * system.rs**3)


def test_a_mixture_starts_from_its_own_shipped_model():
    config = resolve({"workdir": "absent", "n": 26, "n_helium": 2})
    assert config.start.init_from == "pretrained:hydrogen_helium"


def test_a_larger_cell_keeps_the_composition_and_pairs_its_electrons():
    random = np.random.default_rng(0)
    for hydrogen, helium, wanted in random.integers([0, 1, 64], [16, 16, 512], (200, 3)).tolist():
        small = System(n=2 * hydrogen + helium, n_helium=helium)
        large = small.enlarged(wanted)
        assert large.n_helium * small.n == helium * large.n
        assert abs(large.n - wanted) <= small.n


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"n": 16, "n_helium": 1}, "17 electrons.* use --n=15 or 17"),
        ({"n": 4, "n_helium": 6}, "raise --n"),
        ({"n": 1, "n_helium": 1}, "one atom makes no fluid"),
        ({"n_helium": 2, "ansatz": "paper"}, "leave --ansatz"),
        ({"n_helium": 2, "protons": "bcc"}, "give a structure file"),
    ],
)
def test_what_cannot_be_simulated_is_refused(flags, cause):
    with pytest.raises(InputError, match=cause):
        Config.from_flags(flags)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.xyz", {}),
        ("POSCAR", {}),
        ("a.cif", {}),
        ("a.pwi", {"pseudopotentials": {"H": "H.upf", "He": "He.upf"}}),
        ("a.data", {"format": "lammps-data", "masses": True}),
    ],
)
def test_a_files_helium_goes_last(tmp_path, name, options):
    sites = bcc_lattice(16) + 0.1
    atoms = ase.Atoms("HeH7HeH7", scaled_positions=sites, cell=[3.0] * 3, pbc=True)
    ase.io.write(tmp_path / name, atoms, **options)
    config = Config.from_flags({"protons": str(tmp_path / name)})
    assert (config.system.n, config.system.n_helium) == (16, 2)
    np.testing.assert_allclose(config.fixed_protons[-2:] / config.system.box, sites[::8], atol=1e-6)
