"""Configurations of nuclei to label, and the extended XYZ that holds them with their labels."""

import dataclasses
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import ase
import ase.io
import numpy as np
from ase.io.extxyz import per_atom_properties

from dvfe.config.architecture import ANSATZES, WHOLE_NEIGHBOURHOOD
from dvfe.config.motion import MotionKind
from dvfe.config.structures import CELL_TOLERANCE, Reading, checked_structure, hydrogen_first
from dvfe.errors import InputError
from dvfe.io.console import Console
from dvfe.physics import units
from dvfe.physics.statistics import Estimate
from dvfe.physics.system import System
from dvfe.storage.snapshot import Snapshot

FORCES = "forces.xyz"
_LABELS = ("energy", "forces", "stress", "virial", "virials", "energy_err", "forces_err", "frame")


class Labels(NamedTuple):
    """A frame's energy in hartree for the cell, and its forces `[N, 3]` in hartree/bohr.

    For thermal electrons it is their free energy.

    Attributes:
        errors: of the forces, from sampling and from the mesh of twists together.
        mesh_error: the mesh's part, rms, which more samples do not lower.
        is_stuck: whether the chains never came to agree with each other.
    """

    energy: Estimate
    forces: np.ndarray
    errors: np.ndarray
    mesh_error: float = 0.0
    is_stuck: bool = False

    @property
    def typical_error(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def sampling_error(self) -> float:
        """The part of `typical_error` that more samples lower."""
        return math.sqrt(max(self.typical_error**2 - self.mesh_error**2, 0))


class Frame(NamedTuple):
    """`protons` `[N, 3]` are in bohr along the edges of the cube, hydrogen first.

    `atoms` are ASE's, as given.
    """

    system: System
    protons: np.ndarray
    atoms: Any

    @classmethod
    def in_cell(cls, system: System, protons: np.ndarray) -> Self:
        symbols = [nucleus.symbol for nucleus in system.composition.each]
        cell = np.eye(3) * system.box * units.ANGSTROM_PER_BOHR
        atoms = ase.Atoms(symbols, protons * units.ANGSTROM_PER_BOHR, cell=cell, pbc=True)
        return cls(system, protons, atoms)

    def model(self, snapshot: Snapshot) -> Snapshot:
        """The snapshot's ψ in this frame's cell, with the nuclei fixed."""
        form = snapshot.architecture
        if self.system.composition != snapshot.system.composition:
            heat = self.system.degeneracy * form.is_thermal
            waves = ANSATZES[form.ansatz].sizes(self.system.electrons, heat)["plane_waves"]
            form = dataclasses.replace(form, plane_waves=waves)
        return dataclasses.replace(
            snapshot, system=self.system, architecture=form, motion=MotionKind.FIXED
        )


def frames_of_file(
    path: Path, snapshot: Snapshot, reading: Reading, console: Console
) -> list[Frame]:
    """All are checked at once, so that a mistake in the last costs no sampling."""
    frames, own, read = [], snapshot.system, reading.frames(path)
    console.say(read.description)
    for number, atoms in enumerate(read.atoms, start=1):
        fractions, rs, helium = structure = checked_structure(atoms, f"{path}, frame {number},")
        system = own
        if helium and not own.n_helium:
            raise InputError(
                f"{path}, frame {number}, has helium, which this model does not know: use "
                "pretrained:hydrogen_helium, or a run with helium."
            )
        if (len(atoms), helium) != (own.n, own.n_helium) or abs(rs / own.rs - 1) > CELL_TOLERANCE:
            if not ANSATZES[snapshot.architecture.ansatz].shipped:
                raise InputError(
                    f"{path}, frame {number}, has {len(atoms)} atoms at rs={rs:.6g}, but the model "
                    f"serves only {own.n} at rs={own.rs:g}: use one with --ansatz=local."
                )
            system = dataclasses.replace(own, **structure.flags())
        frames.append(Frame(system, fractions * system.box, atoms))
    other_sizes = {x.system.electrons for x in frames} - {own.electrons}
    if other_sizes and (fewest := min(*other_sizes, own.electrons)) < WHOLE_NEIGHBOURHOOD:
        console.warn(
            f"a cell of {fewest} electrons cuts ψ's terms short, so a ψ from another size is "
            "rough. For precise labels, train a run of the frames' size, and name it in --model."
        )
    return frames


def extended_xyz(frames: Sequence[Frame], labels: Sequence[Labels | None] = ()) -> bytes:
    """In Å and eV. Given `labels`, the frames that have none are left out.

    ASE reads `energy` and `forces`. MACE looks for the same values under `REF_`.
    """
    images = [frame.atoms for frame in frames]
    if labels:
        pairs = enumerate(zip(images, labels, strict=True), start=1)
        images = [_labelled(atoms, x, number) for number, (atoms, x) in pairs if x]
    text = io.StringIO()
    ase.io.write(text, images, format="extxyz")
    return text.getvalue().encode()


def _labelled(given: Any, labels: Labels, number: int) -> Any:
    atoms = _with_earlier_labels_renamed(given)
    edges = atoms.cell.array / atoms.cell.lengths()[:, None]
    axes = edges * units.EV_PER_HARTREE / units.ANGSTROM_PER_BOHR
    energy, error = (x * units.EV_PER_HARTREE for x in labels.energy)
    atoms.info |= {"frame": number, "energy": energy, "REF_energy": energy, "energy_err": error}
    as_given = np.argsort(hydrogen_first(given))
    for name in ("forces", "REF_forces"):
        atoms.new_array(name, labels.forces[as_given] @ axes)
    atoms.new_array("forces_err", np.sqrt(labels.errors[as_given] ** 2 @ axes**2))
    return atoms


def _with_earlier_labels_renamed(given: Any) -> Any:
    """A copy with all its keys. Those that a reader would take for dvfe's start with `earlier_`."""
    atoms, results = given.copy(), given.calc.results if given.calc else {}
    for name, value in results.items():
        (atoms.arrays if name in per_atom_properties else atoms.info)[name] = value
    for entries in (atoms.info, atoms.arrays):
        for name in [x for x in entries if x in (*results, *_LABELS) or x.startswith("REF_")]:
            free = f"earlier_{name}"
            while free in entries:
                free = f"earlier_{free}"
            entries[free] = entries.pop(name)
    return atoms
