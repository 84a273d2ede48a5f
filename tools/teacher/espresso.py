"""Energies and forces from Quantum ESPRESSO, with the BLYP functional and lone atoms' spin."""

import os
import shutil
import tempfile
from typing import Any

import ase
import ase.units
import numpy as np
from ase.calculators.espresso import Espresso, EspressoProfile

from dvfe.errors import InputError
from dvfe.physics.structure import distances

_PSEUDOPOTENTIAL = "H.blyp-vbc.UPF"
_MESH_BOHR = 17.0  # the side of the periodic cell that the mesh of k points amounts to
_DILUTE_BOHR3 = 60  # per atom; emptier cells are costly, and take a lower cutoff
_LONE_BOHR = 2.6  # from the nearest atom. H₂ keeps a spin on each atom only beyond 3 bohr


def energy_and_forces(protons: np.ndarray, box: float) -> tuple[float, np.ndarray]:
    """In hartree and hartree/bohr, of protons `[N, 3]` in a cube, in bohr."""
    if not shutil.which("pw.x"):
        raise InputError(
            "pw.x is not on the PATH: install Quantum ESPRESSO and its pseudopotentials, in Debian "
            "quantum-espresso and quantum-espresso-data."
        )
    n, mesh = len(protons), max(1, round(_MESH_BOHR / box))
    atoms = ase.Atoms(f"H{n}", scaled_positions=protons / box, cell=[box * ase.units.Bohr] * 3)
    atoms.set_initial_magnetic_moments(starting_spins(protons, box))
    settings = dict(
        tprnfor=True,
        disk_io="none",
        ecutwfc=36 if is_dilute(box**3 / n) else 50,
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
            kpts=(mesh,) * 3 if mesh > 1 else None,
            koffset=(1 - mesh % 2,) * 3,
        )
        forces = atoms.get_forces() * ase.units.Bohr / ase.units.Hartree
        return atoms.get_potential_energy() / ase.units.Hartree, forces


def is_dilute(volume: Any) -> Any:
    """At this `volume` per atom, in bohr³."""
    return volume >= _DILUTE_BOHR3


def starting_spins(protons: np.ndarray, box: float) -> np.ndarray:
    """±1 on lone atoms and 0 on the others, `[N]`. The closest two that are left are opposite."""
    apart = distances(protons, protons, box) + np.diag(np.full(len(protons), np.inf))
    spins, left = np.zeros(len(protons)), list(np.flatnonzero(apart.min(axis=1) > _LONE_BOHR))
    while left:
        first = left.pop(int(apart[np.ix_(left, left)].min(axis=1).argmin()))
        spins[first] = -1 if spins @ np.exp(-apart[first]) > 0 else 1
        if left:
            spins[left.pop(int(apart[first, left].argmin()))] = -spins[first]
    return spins
