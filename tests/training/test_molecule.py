"""A whole training with the defaults, against an energy that is known exactly."""

import math

import pytest

import dvfe
from dvfe.cli import train
from tests.helpers import INPUTS

EXACT_HA = -1.17448  # Kolos and Wolniewicz, at a bond of 1.4 bohr
DIPOLE_BOHR2 = 4.6  # the mean square of the electrons' dipole, to about a tenth


def test_an_isolated_molecule_has_its_exact_energy(tmp_path):
    """Its fluctuating dipole d attracts its periodic images, by 2π⟨d²⟩/3V."""
    flags = [f"--protons={INPUTS / 'h2.xyz'}", "--twists=1", "--steps=300", "--devices=1"]
    assert train.main([*flags, f"--workdir={tmp_path}"]) == 0
    model = dvfe.load(tmp_path / "saved_model", devices=1)
    energy, error = model.evaluate(target_error=0.0008).results["energy_ry"]
    periodic = EXACT_HA - 2 * math.pi * DIPOLE_BOHR2 / (3 * model.system.box**3)
    assert energy == pytest.approx(-1.175, abs=0.003)  # Ry per atom is Ha for the molecule
    assert energy > periodic - 3 * error
