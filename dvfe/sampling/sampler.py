"""Ancestral sampling: protons from p(S), any occupations from p(n|S), and electrons from |ψ|²."""

import collections
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.config.motion import MotionKind
from dvfe.devices.replicas import Replicas
from dvfe.io.signals import Pause
from dvfe.layers.chunks import Chunked, chunk_size
from dvfe.model.density_matrix import DensityMatrix
from dvfe.model.portable import Lengths, Portable, Slopes, Stretch
from dvfe.physics.rigid_stretch import electron_shifts, is_dilute, nuclear_shifts, quiet_shifts
from dvfe.physics.thermodynamics import STRETCH
from dvfe.sampling.bulk.projection import Gains, projection_gains
from dvfe.sampling.electron_leaps import leaped
from dvfe.sampling.excitations import Excitations, Heat
from dvfe.sampling.langevin import TARGET_ACCEPTANCE, ChainResult, langevin_chain
from dvfe.sampling.motion.learned import OverLearnedBase
from dvfe.sampling.motion.protocol import Density, Fixed, Motion, Report, Vectors
from dvfe.sampling.motion.surveyed import Surveyed, SurveyedAt
from dvfe.sampling.motion.uniform import OverUniformBase
from dvfe.sampling.spins import SpinCounter
from dvfe.sampling.walkers import Walkers
from dvfe.sampling.widths import Moved, adapted

_MOVES_PER_LEAP = 4


class Sampler:
    """Moves walkers on all replicas, and measures them.

    Attributes:
        motion: that of the nuclei.
        density: the same, if they have one.
        excitations: None unless the electrons are thermal.
        spins: counts those of lone atoms; None unless the model has them.
        is_rigid: whether the electrons' energy follows `rigid_stretch.py`. Excited orbitals would
            turn too fast for that.
    """

    motion: Motion
    density: Density

    def __init__(
        self,
        model: DensityMatrix,
        replicas: Replicas,
        precision: str = "float32",
        surveyed: Sequence[tuple[float, float]] = (),
    ) -> None:
        """A survey may keep to the `surveyed` pairs of rs and kelvin."""
        self.model, self.replicas, self.precision = model, replicas, precision
        self._dtype = dtype = tf.as_dtype(precision)
        self.portable = portable = Portable(model, replicas, precision)
        match model.motion:
            case MotionKind.FIXED:
                self.motion = Fixed()
            case MotionKind.SURVEYED if surveyed:
                self.motion = SurveyedAt(surveyed, model, portable, replicas, dtype)
            case MotionKind.SURVEYED:
                self.motion = Surveyed(model, portable, replicas, dtype)
            case MotionKind.UNIFORM:
                self.motion = self.density = OverUniformBase(model, portable, dtype)
            case MotionKind.LEARNED:
                self.motion = self.density = OverLearnedBase(model, portable, replicas, dtype)
        traced = portable.traced
        chains = Chunked(self._electron_chain, chunk_size(dtype.size * model.pair_elements))
        self._electrons = portable.map("electrons", chains)
        self._energies = portable.map("energies", self._local_energy)
        self._orbitals = portable.map("orbitals", traced.orbitals)
        self._known_orbitals: collections.deque[Any] = collections.deque(maxlen=2)
        self.excitations = Excitations(model, portable) if model.architecture.is_thermal else None
        self.spins = SpinCounter(model.system, portable) if model.has_spins else None
        moves_in_ground_state = model.motion.has_density and not self.excitations
        self.is_rigid = moves_in_ground_state and is_dilute(model.system)

    def rehearse(
        self,
        vectors: Vectors,
        walkers: Walkers,
        pause: Pause,
        others: Sequence[Callable[[], Any]] = (),
    ) -> None:
        """Has all cores make the kernels ready: the sampler's own, and those that `others` call."""
        few = walkers.resized(1, self.replicas.count, 1)
        calls = [
            lambda: self.local_energies(vectors, few),
            *others,
            lambda: self.move_electrons(vectors, few, 1),
            *self.motion.rehearsals(vectors, few),
        ]
        name = f"{self.model.motion.value} sampler and {len(others)} others"
        self.replicas.rehearse(self.portable.key(name), calls, pause)

    def move_electrons(
        self,
        vectors: Vectors,
        walkers: Walkers,
        moves: int,
        adapt: float = 0.0,
        displaced: bool = False,
    ) -> tuple[Walkers, Report]:
        """Electrons are `displaced` if they have just been placed, or carried by the protons.

        Thermal ones then take new occupations first.
        """
        return self.drifted(vectors, walkers, moves, adapt, displaced)[:2]

    def drifted(
        self,
        vectors: Vectors,
        walkers: Walkers,
        moves: int,
        adapt: float = 0.0,
        displaced: bool = False,
    ) -> tuple[Walkers, Report, np.ndarray]:
        """As `move_electrons`, with ∇ ln|ψ| at the new positions, `[W, B, E, 3]`."""
        if displaced and self.excitations:
            walkers = self.excitations.drawn(vectors, walkers, self.sites(walkers))
        if self.model.motion is MotionKind.FIXED and is_dilute(self.model.system):
            walkers = self._leaped(vectors, walkers, moves // _MOVES_PER_LEAP)
        chain, walkers = self._chain(vectors, walkers, moves, displaced)
        electrons = chain.positions.reshape(walkers.electrons.shape)
        walkers = dataclasses.replace(walkers, electrons=electrons)
        moved = Moved(walkers, chain.acceptance, chain.squared_jump)
        walkers, report = adapted(
            moved, "electron", TARGET_ACCEPTANCE, adapt, self.model.system.box
        )
        return walkers, report, chain.gradient.reshape(electrons.shape) / 2

    def thermalize(
        self, vectors: Vectors, walkers: Walkers, proton_moves: int, electron_moves: int
    ) -> Walkers:
        """One round of moves of both species, with widths that adapt quickly."""
        walkers, _ = self.motion.move(vectors, walkers, proton_moves, adapt=1.0)
        return self.move_electrons(vectors, walkers, electron_moves, adapt=1.0, displaced=True)[0]

    def local_energies(
        self, vectors: Vectors, walkers: Walkers, stretch: float = 1.0
    ) -> dict[str, np.ndarray]:
        """The fields of `LocalEnergy`, and `total`, each `[W, B, ...]`, in hartree for the cell.

        A `stretch` scales the cell and all positions. The kinetic energy of thermal electrons is
        less its `Heat.surplus`, which takes noise out of every mean and changes none.
        """
        energy = self._energies([vectors["wavefunction"]], self.rows(vectors, walkers, stretch))
        with np.errstate(invalid="ignore"):
            if heat := self.heat(vectors, walkers):
                surplus = heat.surplus.repeat(walkers.electrons.shape[1]) / stretch**2
                energy = energy._replace(kinetic=energy.kinetic - surplus)
            parts = {**energy._asdict(), "total": energy.total}
        shape = walkers.electrons.shape[:2]
        return {name: x.reshape(*shape, *x.shape[1:]) for name, x in parts.items()}

    def wider_energies(self, vectors: Vectors, walkers: Walkers) -> dict[str, np.ndarray]:
        """`local_energies` at `STRETCH`, with what a rigid one's Jacobians add to ln|ψ| and E."""
        if not self.is_rigid:
            return self.local_energies(vectors, walkers, STRETCH)
        system = self.model.system
        nuclei = nuclear_shifts(walkers.protons, system.box)
        electrons = electron_shifts(walkers.electrons, walkers.protons, system.box)
        moved = dataclasses.replace(
            walkers,
            protons=nuclei.moved(walkers.protons, STRETCH),
            electrons=electrons.moved(walkers.electrons, STRETCH),
        )
        wider, entropy = self.local_energies(vectors, moved, STRETCH), nuclei.log_jacobian(STRETCH)
        if spins := self.spins:
            entropy = entropy + spins(moved.protons).entropy - spins(walkers.protons).entropy
        return wider | {
            "total": wider["total"] - system.kt * entropy[:, None],
            "log_abs": wider["log_abs"] + electrons.log_jacobian(STRETCH) / 2,
        }

    def heat(self, vectors: Vectors, walkers: Walkers) -> Heat | None:
        """None unless the electrons are thermal."""
        if not self.excitations:
            return None
        ensemble = self.excitations.ensemble(vectors, walkers, self.sites(walkers))
        return ensemble.heat(self.excitations.occupations(walkers))

    def projection(
        self,
        vectors: Vectors,
        walkers: Walkers,
        random: np.random.Generator,
        stop: Callable[[], bool],
    ) -> Gains | None:
        """`projection_gains` from each proton walker's first two electron walkers.

        The nuclei do not respond to the gain, so dilute molecules keep their size in its slope.
        """
        system, shifts = self.model.system, quiet_shifts(walkers.protons, self.model.system)

        def measure(electrons: np.ndarray, stretch: float) -> dict[str, np.ndarray]:
            protons = shifts.moved(walkers.protons, stretch if self.is_rigid else 1.0)
            moved = dataclasses.replace(walkers, protons=protons, electrons=electrons % system.box)
            return self.local_energies(vectors, moved, stretch)

        with np.errstate(invalid="ignore", over="ignore"):
            return projection_gains(measure, walkers.electrons[:, :2], random, stop)

    def sites(self, walkers: Walkers, stretch: float = 1.0, copies: int = 1) -> list[Any]:
        """The walkers' `Sites` for a portable kernel, with that many `copies` of each."""
        stretches = stretch * self.motion.stretches(len(walkers.protons))
        protons, twists, stretches = (
            x.repeat(copies, axis=0) for x in (walkers.protons, walkers.twists, stretches)
        )
        return [Lengths(protons), twists, Stretch(stretches)]

    def states(self, walkers: Walkers, stretch: float = 1.0) -> list[Any]:
        """All that fixes each walker's ψ: its `sites` and, if they are thermal, its occupations."""
        occupations = [self.excitations.occupations(walkers)] if self.excitations else []
        return [*self.sites(walkers, stretch), *occupations]

    def rows(self, vectors: Vectors, walkers: Walkers, stretch: float = 1.0) -> list[Any]:
        """`DensityMatrix.rows` of the W·B samples, for a portable kernel.

        Orbitals are kept until the weights, the protons or the occupations change.
        """
        key: list[Any] = [vectors["wavefunction"], walkers.protons, walkers.twists, stretch]
        key.append(walkers.occupations)
        known = (x for old, x in list(self._known_orbitals) if all(map(np.array_equal, key, old)))
        if (orbitals := next(known, None)) is None:
            orbitals = self._orbitals(key[:1], self.states(walkers, stretch))
            self._known_orbitals.append((key, orbitals))
        _, batch, *shape = walkers.electrons.shape
        return [
            Lengths(walkers.electrons.reshape(-1, *shape)),
            *self.sites(walkers, stretch, batch),
            *(x.repeat(batch, axis=0) for x in orbitals),
        ]

    def _chain(
        self, vectors: Vectors, walkers: Walkers, moves: int, displaced: bool = False
    ) -> tuple[Any, Walkers]:
        """The electrons' `ChainResult`, and the unmoved walkers with its random stream used up."""
        rows = self.rows(vectors, walkers)
        seeds, walkers = walkers.chain_seeds(len(rows[0].value))
        shared = [vectors["wavefunction"], walkers.electron_width, moves, Stretch(1.0)]
        return self._electrons([*shared, displaced], [seeds, *rows]), walkers

    def _leaped(self, vectors: Vectors, walkers: Walkers, leaps: int) -> Walkers:
        (random, walkers), system = walkers.generator(), self.model.system

        def placed(electrons: np.ndarray) -> Walkers:
            shaped = electrons.reshape(walkers.electrons.shape)
            return dataclasses.replace(walkers, electrons=shaped)

        def log_density(electrons: np.ndarray) -> np.ndarray:
            return self._chain(vectors, placed(electrons), 0)[0].log_density

        protons, electrons, _ = walkers.samples()
        hosts = protons[:, system.composition.hosts]
        return placed(leaped(log_density, electrons, hosts, system.box, leaps, random))

    def _local_energy(self, shared: Sequence[tf.Tensor], rows: Sequence[tf.Tensor]) -> Any:
        energy = self.portable.traced.local_energy(shared[0], rows)
        return energy._replace(drift=Slopes(energy.drift))

    def _electron_chain(
        self,
        vector: tf.Tensor,
        width: tf.Tensor,
        moves: tf.Tensor,
        own_stretch: tf.Tensor,
        displaced: tf.Tensor,
        seeds: tf.Tensor,
        *rows: tf.Tensor,
    ) -> ChainResult:
        inputs = (tf.cast(x, self._dtype) for x in (vector, width, own_stretch, *rows))
        vector, width, own_stretch, electrons, *fixed = inputs
        traced = self.portable.traced
        psi, around = traced.wavefunction, traced.surroundings(vector, fixed)
        # Good moves lengthen more slowly than the cell does, since an atom keeps its size.
        unit = own_stretch * (fixed[2][:, None, None] / own_stretch) ** 0.6

        def log_density(x: tf.Tensor) -> tf.Tensor:
            return 2 * psi.log_abs(around, x / unit)

        chain = langevin_chain(log_density, electrons * unit, width, moves, seeds[0], displaced)
        chain = chain._replace(positions=chain.positions / unit, gradient=chain.gradient * unit)
        chain = chain.finished(traced.system.box)
        return chain._replace(positions=Lengths(chain.positions), gradient=Slopes(chain.gradient))
