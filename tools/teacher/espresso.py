"""Energies and forces from Quantum ESPRESSO, with the BLYP functional and lone atoms' spin."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import ase
import ase.units
import numpy as np
from ase.calculators.espresso import Espresso, EspressoProfile

from dvfe.errors import InputError
from dvfe.physics.structure import distances

_PSEUDOPOTENTIALS = {"H": "H.blyp-vbc.UPF", "He": "He.UPF"}
# Helium's is made on the spot: local, and Troullier and Martins's within 0.9 bohr.
_HELIUM_ATOM = """&input zed=2, config='1s2', dft='BLYP', iswitch=3 /
&inputp pseudotype=1, lloc=0, tm=.true., file_pseudopw='He.UPF' /
1
1S 1 0 2.0 0.0 0.9 0.9
"""
_MESH_BOHR = 17.0  # the side of the periodic cell that the mesh of k points amounts to
_DILUTE_BOHR3 = 60  # per electron; emptier cells of hydrogen are costly, and take a lower cutoff
_LONE_BOHR = 2.6  # from the nearest atom. H₂ keeps a spin on each atom only beyond 3 bohr


def energy_and_forces(nuclei: np.ndarray, box: float, helium: int = 0) -> tuple[float, np.ndarray]:
    """In hartree and hartree/bohr, of nuclei `[N, 3]` in a cube, in bohr. `helium` comes last."""
    if not shutil.which("pw.x"):
        raise InputError(
            "pw.x is not on the PATH: install Quantum ESPRESSO and its pseudopotentials, in Debian "
            "quantum-espresso and quantum-espresso-data."
        )
    n, mesh = len(nuclei) + helium, max(1, round(_MESH_BOHR / box))
    symbols = ["H"] * (len(nuclei) - helium) + ["He"] * helium
    atoms = ase.Atoms(symbols, scaled_positions=nuclei / box, cell=[box * ase.units.Bohr] * 3)
    protons = nuclei[: symbols.count("H")]
    if len(protons) and (not helium or is_dilute(box**3 / n)):  # dense mixtures have no spins
        atoms.set_initial_magnetic_moments([*starting_spins(protons, box), *[0] * helium])
    settings = dict(
        tprnfor=True,
        disk_io="none",
        ecutwfc=36 if is_dilute(box**3 / n) and not helium else 50,
        occupations="smearing",
        degauss=0.03,
        nbnd=n // 2 + 3 + n // 14,
        nosym=True,
        conv_thr=4e-6 * n,
        mixing_beta=0.8,
    )
    folder = os.environ.get("ESPRESSO_PSEUDO", "/usr/share/espresso/pseudo")
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(Path(folder, _PSEUDOPOTENTIALS["H"]), scratch)
        if helium:
            recipe = _HELIUM_ATOM.encode()
            subprocess.run(["ld1.x"], input=recipe, cwd=scratch, check=True, capture_output=True)
        atoms.calc = Espresso(
            profile=EspressoProfile("pw.x", scratch),
            directory=scratch,
            pseudopotentials=_PSEUDOPOTENTIALS,
            input_data=settings,
            kpts=(mesh,) * 3 if mesh > 1 else None,
            koffset=(1 - mesh % 2,) * 3,
        )
        forces = atoms.get_forces() * ase.units.Bohr / ase.units.Hartree
        return atoms.get_potential_energy() / ase.units.Hartree, forces


def is_dilute(volume: Any) -> Any:
    """At this `volume` per electron, in bohr³."""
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
