"""What the spins of lone atoms add to the electrons' free energy, -k_B T σ, at each walker."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.networks.protons.spins import spin_entropy
from dvfe.networks.protons.surroundings import Neighbours
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import ELECTRON_ENTROPY, HEADLINE, the_four
from dvfe.sampling.portable import Parameters, Portable


class Spins(NamedTuple):
    """σ in k_B for the cell, `[W]`; ∇σ per bohr, `[W, N, 3]`; and ∂σ/∂ln V, `[W]`."""

    entropy: Any
    gradient: Any
    volume_slope: Any

    def added_to(self, system: System, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Each walker's observables with the spins' part, which is in every kind of pressure."""
        entropy, slope = self.entropy / system.n, -system.kt * self.volume_slope / system.n
        own = dict(zip(HEADLINE, the_four(system, 0 * entropy, entropy, slope), strict=True))
        own |= {name: own["pressure_gpa"] for name in values if name.endswith("_gpa")}
        return {name: x + own.get(name, 0) for name, x in values.items()} | {
            ELECTRON_ENTROPY: entropy
        }


class SpinCounter:
    """`protons/spins.py`, as a part of programs."""

    def __init__(self, system: System, portable: Portable) -> None:
        self._composition = system.composition
        self._kernel = portable.kernel("spins", Chunked(self._spins, chunk_size(80 * system.n**2)))

    def __call__(self, at: Parameters, protons: tf.Tensor) -> Spins:
        return Spins(*self._kernel([], [protons, tf.fill(protons.shape[:1], at.rs)]))

    def _spins(self, protons: tf.Tensor, rs: tf.Tensor) -> tuple[tf.Tensor, ...]:
        stretch = tf.ones_like(rs)
        with tf.GradientTape() as tape:
            tape.watch([protons, stretch])
            stretched = protons * stretch[:, None, None], (rs * stretch)[:, None]
            entropy = spin_entropy(Neighbours(*stretched, self._composition))
        gradient, of_stretch = tape.gradient(entropy, [protons, stretch])
        return entropy, gradient, of_stretch / 3
