"""Whole trainings of one helium atom, alone and beside a molecule, against exact energies."""

import math

import ase
import ase.io
import numpy as np
import pytest
from ase.units import Bohr

import dvfe
from dvfe.cli import train
from tests.helpers import INPUTS

pytestmark = pytest.mark.slow


def cell_hartree(workdir, *flags):
    """The variational energy of the whole cell, its error, the cell's volume and its bulk e."""
    assert train.main([*flags, "--twists=1", "--devices=1", f"--workdir={workdir}"]) == 0
    model = dvfe.load(workdir / "saved_model", devices=1)
    per_atom = model.system.n / 2
    evaluation = model.evaluate(target_error=0.0005 / per_atom, projection=False)
    energy, bulk = np.array(evaluation.results["energy_ry"]), evaluation.bulk["energy_ry"]
    return *(per_atom * energy), model.system.box**3, per_atom * bulk.value


def test_one_atom_has_its_exact_energy(tmp_path):
    """Its dipole, of ⟨d²⟩ = 2.258 bohr², attracts its own images by 2π⟨d²⟩/3V."""
    flags = f"--protons={INPUTS / 'he.xyz'}", "--steps=600", "--rate_decay=0.002"
    energy, error, volume, bulk = cell_hartree(tmp_path, *flags)
    attraction = 2 * math.pi * 2.258 / (3 * volume)
    assert bulk - energy == pytest.approx(attraction, rel=0.2)
    energy += attraction
    print(f"{energy:.5f} ± {error:.5f} Ha")
    assert energy == pytest.approx(-2.903724, abs=0.003)


def test_it_repels_a_molecule_as_in_coupled_cluster_theory(tmp_path):
    """The references are CCSD(T)/aug-cc-pVTZ with a counterpoise correction, from PySCF 2.15.1."""

    def energy(name, helium, *flags):
        places = np.array([[0, 0, -0.7], [0, 0, 0.7], helium]) * Bohr
        path = tmp_path / f"{name}.xyz"
        ase.io.write(path, ase.Atoms("H2He", places, cell=[6] * 3, pbc=True))
        return cell_hartree(tmp_path / name, f"--protons={path}", "--rate_decay=0.002", *flags)[:2]

    far, far_error = energy("far", [5.6, 5.6, 5.6], "--steps=500")
    again = f"--init_from={tmp_path / 'far'}", "--steps=400"
    for name, helium, exact in (("beside", [2.5, 0, 0], 0.05927), ("in_line", [0, 0, 3], 0.03262)):
        near, error = energy(name, helium, *again)
        print(f"{name}: {near - far:.5f} ± {math.hypot(error, far_error):.5f} Ha")
        assert near - far == pytest.approx(exact, abs=0.003)
