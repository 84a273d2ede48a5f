"""Labelled configurations of protons, and those that need no U."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from dvfe.physics.composition import Composition, box_length
from dvfe.physics.structure import distances
from dvfe.physics.system import BOND_BOHR
from tools.tabulation.models.bond import singlet

_LONE_ATOM_HARTREE = -0.4943  # the teacher's, in a dilute cell
_LONE_RS, _LONE_FRAMES = 8.0, 100


class Round(NamedTuple):
    """Frames at a survey's states, from U at `heat` times its temperatures or from a `packing`."""

    atoms: int
    frames: int
    rs_quantiles: Any
    heat: float = 1.0
    packing: Callable[[int, float, np.random.Generator], np.ndarray] | None = None
    helium: int = 0  # of the atoms


class Frames(NamedTuple):
    """F configurations of one composition, in bohr and hartree. One with no label yet has NaN."""

    rs: np.ndarray  # [F]
    protons: np.ndarray  # [F, N, 3]
    energy: np.ndarray  # [F]
    forces: np.ndarray  # [F, N, 3]
    helium: int = 0  # the last of the N

    @property
    def composition(self) -> Composition:
        return Composition.of(hydrogen=self.protons.shape[1] - self.helium, helium=self.helium)

    @classmethod
    def unlabelled(cls, rs: np.ndarray, protons: np.ndarray, helium: int = 0) -> Self:
        protons = protons.astype(np.float32)
        return cls(rs, protons, np.full(len(rs), np.nan), np.full_like(protons, np.nan), helium)

    @classmethod
    def read(cls, path: Path) -> Self:
        with np.load(path) as arrays:
            return cls(**{**arrays, "helium": int(arrays.get("helium", 0))})

    def write(self, path: Path) -> None:
        with path.with_suffix(".part").open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **self._asdict())
        path.with_suffix(".part").replace(path)

    def take(self, rows: np.ndarray) -> Self:
        rs, protons, energy, forces = (x[rows] for x in self[:-1])
        return type(self)(rs, protons, energy, forces, self.helium)


def packed_at_random(n: int, rs: float, random: np.random.Generator) -> np.ndarray:
    """Protons `[N, 3]`, added one by one where there is room, any share of them as molecules."""
    room = min(rs * random.uniform(0.9, 1.35), random.uniform(2, 3.5))
    molecules = round(n / 2 * np.clip(random.uniform(-1, 1) + 2 * np.log(rs / 1.1), 0, 1))
    return _filled(np.empty((0, 3)), n, 2 * molecules, rs, room, random)


def clustered(n: int, rs: float, random: np.random.Generator) -> np.ndarray:
    """A compact cluster of lone atoms among molecules, which an untaught U can take for stable."""
    spacing, atoms = random.uniform(2.6, min(4.6, 1.6 * rs)), np.zeros((1, 3))
    box, count = box_length(n, rs), 2 * random.integers(2, n // 2)
    while len(atoms) < count:
        steps = random.standard_normal((200, 3))
        steps *= random.normal(spacing, 0.15, (200, 1)) / np.linalg.norm(steps, axis=-1)[:, None]
        places = random.choice(atoms, 200) + steps
        places = places[distances(places, atoms, box).min(axis=1) > 0.92 * spacing]
        central = np.argsort(np.linalg.norm(places - atoms.mean(axis=0), axis=-1))[:1]
        atoms = np.concatenate([atoms, places[central]])
    return _filled(atoms, n, n, rs, 1.25 * rs, random)


def _filled(
    protons: np.ndarray, n: int, bonded: int, rs: float, room: float, random: np.random.Generator
) -> np.ndarray:
    """Adds molecules until there are `bonded` protons, and then atoms until there are `n`."""
    box = box_length(n, rs)
    while len(protons) < n:
        new = random.uniform(0, box, (1, 3))
        if len(protons) < bonded:
            axis = random.standard_normal(3)
            bond = min(BOND_BOHR, 1.2 * rs) * random.lognormal(0, 0.18)
            new = np.concatenate([new, new + axis * bond / np.linalg.norm(axis)])
        if np.all(distances(protons, new, box) > room):
            protons = np.concatenate([protons, new])
        room *= 0.9999
    return protons % box


def lone_molecules() -> Frames:
    """Eight pairs in each frame, too far apart to feel each other, on the exact curve of H₂."""
    random, side = np.random.default_rng(0), box_length(16, _LONE_RS) / 2
    shape = _LONE_FRAMES, 8, 1
    is_broken = random.random(shape) < random.random((_LONE_FRAMES, 1, 1))
    r = np.where(is_broken, random.uniform(1.5, 8, shape), random.lognormal(0.38, 0.18, shape))
    centres, axis = side * np.array(list(itertools.product((0, 1), repeat=3))), np.eye(3)[2]
    protons = np.concatenate([centres - r / 2 * axis, centres + r / 2 * axis], axis=1)
    pull = (singlet(r + 1e-4) - singlet(r - 1e-4)) / 2e-4 * axis
    energy = np.sum(singlet(r) + 2 * _LONE_ATOM_HARTREE, axis=(1, 2))
    return Frames(np.full(_LONE_FRAMES, _LONE_RS), protons, energy, np.hstack([pull, -pull]))
