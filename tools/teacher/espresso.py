"""Energies and forces from Quantum ESPRESSO, with the BLYP functional."""

import os
import shutil
import tempfile

import ase
import ase.units
import numpy as np
from ase.calculators.espresso import Espresso, EspressoProfile

from dvfe.errors import InputError

_PSEUDOPOTENTIAL = "H.blyp-vbc.UPF"
_MESH_BOHR = 17.0  # the side of the periodic cell that the mesh of k points amounts to
_DILUTE_BOHR3 = 60  # per atom; emptier cells are costly, and take a lower cutoff


def energy_and_forces(protons: np.ndarray, box: float) -> tuple[float, np.ndarray]:
    """In hartree and hartree/bohr, of protons `[N, 3]` in a cube, in bohr."""
    if not shutil.which("pw.x"):
        raise InputError(
            "pw.x is not on the PATH: install Quantum ESPRESSO and its pseudopotentials, in Debian "
            "quantum-espresso and quantum-espresso-data."
        )
    n, mesh = len(protons), max(1, round(_MESH_BOHR / box))
    atoms = ase.Atoms(f"H{n}", scaled_positions=protons / box, cell=[box * ase.units.Bohr] * 3)
    settings = dict(
        tprnfor=True,
        disk_io="none",
        ecutwfc=50 if box**3 / n < _DILUTE_BOHR3 else 36,
        occupations="smearing",
        degauss=0.03,
        nbnd=n // 2 + 3 + n // 14,
        nosym=True,
        conv_thr=4e-6 * n,
        mixing_beta=0.8,
    )
    folder = os.environ.get("ESPRESSO_PSEUDO", "/usr/share/espresso/pseudo")
    with tempfile.TemporaryDirectory() as scratch:
        atoms.calc = Espresso(
            profile=EspressoProfile("pw.x", folder),
            directory=scratch,
            pseudopotentials={"H": _PSEUDOPOTENTIAL},
            input_data=settings,
            kpts=(mesh,) * 3,
            koffset=(1 - mesh % 2,) * 3,
        )
        forces = atoms.get_forces() * ase.units.Bohr / ase.units.Hartree
        return atoms.get_potential_energy() / ase.units.Hartree, forces
