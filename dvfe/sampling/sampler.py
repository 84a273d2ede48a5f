"""Ancestral sampling: protons from p(S), any occupations from p(n|S), and electrons from |ψ|²."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.config.motion import MotionKind
from dvfe.devices.replicas import Program, Replicas
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.electrons.local_energy import LocalEnergy
from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.physics.pair_correlations import pair_correlations, pairs_of
from dvfe.physics.thermodynamics import ENERGY_PARTS
from dvfe.sampling.electrons.chains import ElectronChains
from dvfe.sampling.electrons.energies import LocalEnergies
from dvfe.sampling.electrons.excitations import with_occupations
from dvfe.sampling.electrons.forces import Forces
from dvfe.sampling.electrons.scenes import Scene, Scenes
from dvfe.sampling.figures import Figures
from dvfe.sampling.motion.learned import OverLearnedBase
from dvfe.sampling.motion.log_prob import LogProb
from dvfe.sampling.motion.protocol import Fixed, Motion, Pace, Vectors
from dvfe.sampling.motion.surveyed import Surveyed, SurveyedAt
from dvfe.sampling.motion.uniform import OverUniformBase
from dvfe.sampling.phases import molecular_fraction
from dvfe.sampling.portable import Parameters, Portable
from dvfe.sampling.spins import SpinCounter, Spins
from dvfe.sampling.walkers import Walkers, twist_mesh


class Sampler:
    """The parts from which programs move walkers and measure them.

    A part takes the model's `Parameters` first, and works on one replica's walkers. `program` makes
    of such a function one that the host can call.

    Attributes:
        motion: that of the nuclei.
        spins: counts those of lone atoms; None unless the model has them.
    """

    motion: Motion

    def __init__(
        self,
        model: DensityMatrix,
        replicas: Replicas,
        precision: str = "float32",
        surveyed: Sequence[tuple[float, float]] = (),
    ) -> None:
        """A survey may keep to the `surveyed` pairs of rs and kelvin."""
        self.model, self.replicas, self.precision = model, replicas, precision
        self.portable = portable = Portable(model, replicas, precision)
        system, dtype = model.system, tf.as_dtype(precision)
        match model.motion:
            case MotionKind.FIXED:
                self.motion = Fixed()
            case MotionKind.SURVEYED if surveyed:
                self.motion = SurveyedAt(surveyed, model, portable, replicas, dtype)
            case MotionKind.SURVEYED:
                self.motion = Surveyed(model, portable, replicas, dtype)
            case MotionKind.UNIFORM:
                self.motion = OverUniformBase(model, portable, dtype)
            case MotionKind.LEARNED:
                self.motion = OverLearnedBase(model, portable, replicas, dtype)
        self.scenes, self.forces = Scenes(portable, self.motion), Forces(portable, dtype)
        leaps = model.motion is MotionKind.FIXED and system.is_dilute
        self.electrons = ElectronChains(portable, dtype, leaps)
        self.spins = SpinCounter(system, portable) if model.has_spins else None
        # Excited orbitals would turn too fast for a rigid stretch.
        is_rigid = (
            model.motion.has_density and system.is_dilute and not model.architecture.is_thermal
        )
        self.energies = LocalEnergies(portable, self.scenes, self.spins, is_rigid)
        histograms = functools.partial(pair_correlations, system.composition)
        chunk = chunk_size(8 * system.electrons**2)
        self._histograms = portable.kernel("g(r)", Chunked(histograms, chunk))

    def program(self, name: str, function: Callable[..., Any]) -> Program:
        """The `name` says all that the function depends on, besides its arguments and this."""
        return self.portable.program(f"{name} {self.motion.identity}", function)

    def placed(self, vectors: Vectors) -> Parameters:
        """The model's parameters with these weights, on the replicas."""
        return self.replicas.placed(self.portable.parameters(vectors))

    def thermalized(
        self, at: Parameters, walkers: Walkers, proton_moves: int, electron_moves: int
    ) -> Walkers:
        """Has the replicas make one round of moves, with widths that adapt quickly."""

        def thermalize(at: Parameters, walkers: Walkers, *moves: tf.Tensor) -> Walkers:
            walkers, _ = self.motion.move(at, walkers, Pace(moves[0], adapt=1.0))
            scene, walkers = self.scenes.of(at, walkers, redraw=True)
            return self.electrons.moved(at, scene, walkers, moves[1], 1.0, displaced=True)[0]

        walkers = with_occupations(walkers, self.model)
        return self.program("thermalize", thermalize)(at, walkers, proton_moves, electron_moves)

    def classes(self, count: int) -> np.ndarray:
        """`Motion.classes` of a whole batch of `count` walkers."""
        return self.motion.classes(twist_mesh(self.model.system.twists, count))

    def figures(
        self,
        at: Parameters,
        scene: Scene,
        energy: LocalEnergy,
        volume_slope: tf.Tensor | None,
        density: LogProb | None,
        spins: Spins | None,
    ) -> Figures:
        """From local energies `[W, measurements, B]`."""
        variances = [tf.math.reduce_variance(x, axis=2) for x in (energy.total, energy.imaginary)]
        batch, protons = energy.total.shape[2], scene.sites.protons * at.scale
        composition = self.model.system.composition
        return Figures(
            {name: tf.reduce_mean(getattr(energy, name), axis=(1, 2)) for name in ENERGY_PARTS},
            tf.reduce_mean(sum(variances), axis=1) * batch / (batch - 1),
            volume_slope,
            density.value if density else None,
            molecular_fraction(protons, composition, at.box) if density else None,
            scene.heat.entropy if scene.heat else None,
            spins._replace(gradient=None) if spins else None,
        )

    def pair_correlations(
        self, at: Parameters, protons: tf.Tensor, electrons: tf.Tensor
    ) -> dict[str, tf.Tensor]:
        """Each walker's g(r), `[W, bins]`, averaged over its `electrons` `[W, ..., E, 3]`."""
        samples = tf.reshape(electrons, (-1, *electrons.shape[-2:]))
        curves = self._histograms([], [samples / at.box, protons / at.box])
        means = (
            tf.reduce_mean(tf.reshape(x, (protons.shape[0], -1, x.shape[1])), 1) for x in curves
        )
        return dict(zip(pairs_of(self.model.system.composition), means, strict=True))
