"""Fits the trunk of U to labelled frames."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.config.architecture import WIDE_RS_RANGE
from dvfe.networks.layers.chunks import xla
from dvfe.networks.layers.weights import Weights
from dvfe.networks.protons.energy import SPIN, ProtonEnergy
from dvfe.physics import units
from dvfe.physics.composition import HELIUM, Composition
from tools.teacher.espresso import is_dilute
from tools.teacher.frames import Frames

_ATOMS_IN_BATCH = 128
_RATE, _DECAY = 0.01, 0.01
# A force error costs as much free energy as an energy error over this distance, its typical range.
_RANGE_BOHR = 0.5
_USUAL_FORCE = 0.04  # in hartree/bohr; frames with larger forces are hot, and count less
_OFFSET_DEGREE = 9
_OFFSETS = 2 * (_OFFSET_DEGREE + 1) + 5
_HELD_OUT = 10  # one frame in so many


class Fit:
    """Adam on the errors of forces, and of energies up to a smooth function of the state.

    Of a U with helium, only helium's weights are fitted.
    """

    def __init__(self, energy: ProtonEnergy) -> None:
        self._energy, self._errors = energy, xla(self._errors_of)
        named = energy.by_name(energy.vector().numpy())
        held = [SPIN, *(x.head.kernel.name for x in energy.readouts)]
        held += [name for name in named if energy.helium and not name.startswith(HELIUM)]
        free = {name: np.full(x.shape, name not in held) for name, x in named.items()}
        self._free = energy.as_vector(free).astype(np.float32)
        self._held = (1 - self._free) * energy.vector().numpy().astype(np.float32)
        self._vector = keras.Variable(energy.vector().numpy(), dtype="float32")
        self._offset = keras.Variable(np.zeros(_OFFSETS), dtype="float32")
        self._optimizer = keras.optimizers.AdamW(_RATE, _DECAY, beta_2=0.99, global_clipnorm=1.0)
        self._optimizer.exclude_from_weight_decay([self._offset])
        self._optimizer.build([self._vector, self._offset])
        self._step = xla(self._step_on)

    def train(self, sets: Sequence[Frames], steps: int) -> np.ndarray:
        """The weights after `steps`. Each atom is as likely to be in a batch."""
        random = np.random.default_rng(0)
        sets = [x.take(np.arange(len(x.rs)) % _HELD_OUT > 0) for x in sets]
        self._centre(sets)
        atoms = np.array([x.protons.size for x in sets])
        for step, chosen in enumerate(random.choice(len(sets), steps, p=atoms / atoms.sum())):
            frames, share = sets[chosen], min((step + 1) / 200, 1 - step / steps)
            rows = random.integers(len(frames.rs), size=_batch(frames))
            self._step(np.array(_RATE * share, np.float32), *_tensors(frames.take(rows)))
        return np.where(self._free, self._vector.numpy(), self._energy.vector().numpy())

    def report(self, sets: Sequence[Frames]) -> str:
        """Root mean square errors of the frames that were trained on, and of the others."""
        lines = []
        for frames in sets:
            n, (energy, force) = frames.protons.shape[1], self._all_errors(frames)
            held, parts = np.arange(len(energy)) % _HELD_OUT == 0, []
            for label, rows in (("trained", ~held), ("held out", held)):
                spread = np.std(energy[rows]) / n * units.RYDBERG_PER_HARTREE
                share = np.sqrt(np.mean(force[rows]) / np.mean(frames.forces[rows] ** 2) / 3)
                parts.append(f"{label}: {spread:.4f} Ry per atom, {share:.1%} of the force")
            lines.append(
                f"{len(energy)} frames of {frames.composition.formula}; " + "; ".join(parts)
            )
        return "\n".join(lines)

    def _centre(self, sets: Sequence[Frames]) -> None:
        errors = np.concatenate([self._all_errors(x)[0] / x.protons.shape[1] for x in sets])
        basis = np.concatenate([_offset_basis(x) for x in sets])
        self._offset.assign_sub(np.linalg.lstsq(basis, errors)[0].astype(np.float32))

    def _all_errors(self, frames: Frames) -> np.ndarray:
        count, size = len(frames.rs), _batch(frames)
        batches = (np.arange(start, start + size) % count for start in range(0, count, size))
        errors = [self._errors(*_tensors(frames.take(rows))) for rows in batches]
        return np.concatenate(errors, axis=1)[:, :count]

    def _errors_of(self, *frames: Any) -> tuple[tf.Tensor, tf.Tensor]:
        """Each frame's error in energy, and mean squared error in an atom's force."""
        rs, protons, energy, forces, basis, helium = frames
        with tf.GradientTape() as tape:
            tape.watch(protons)
            weights = Weights(self._energy, self._vector.value * self._free + self._held)
            composition = Composition.of(hydrogen=protons.shape[1] - helium, helium=helium)
            fitted = self._energy.apply(weights, protons, rs, composition)
        miss = tf.reduce_sum(tf.square(tape.gradient(fitted, protons) + forces), axis=-1)
        offset = protons.shape[1] * tf.linalg.matvec(basis, self._offset.value)
        return fitted + offset - energy, tf.reduce_mean(miss, axis=-1)

    def _step_on(self, rate: tf.Tensor, *frames: Any) -> None:
        variables, forces = [self._vector, self._offset], frames[3]
        with tf.GradientTape() as tape:
            energy, force = self._errors_of(*frames)
            size = _USUAL_FORCE**2 + tf.reduce_mean(forces**2, axis=(1, 2))
            loss = tf.reduce_mean((energy**2 / (forces.shape[1] * _RANGE_BOHR**2) + force) / size)
        self._optimizer.learning_rate = rate
        self._optimizer.apply(tape.gradient(loss, variables), variables)


def _batch(frames: Frames) -> int:
    return max(1, _ATOMS_IN_BATCH // frames.protons.shape[1])


def _offset_basis(frames: Frames) -> np.ndarray:
    """Polynomials in ln rs and the share of helium, and a step where the teacher's cutoff changes.

    They are in hundredths of a hartree, so that Adam's steps suit their coefficients too.
    """
    rs, atoms = frames.rs, frames.composition
    x = np.interp(np.log(rs), np.log(WIDE_RS_RANGE), (-1, 1))
    smooth = np.polynomial.chebyshev.chebvander(x, _OFFSET_DEGREE)
    step, share = is_dilute(4 * np.pi / 3 * rs**3), 2 * atoms.helium / atoms.electrons
    columns = [smooth, step * (not share), smooth * share, smooth[:, :4] * share * (1 - share)]
    return 0.01 * atoms.electrons_per_atom * np.column_stack(columns)


def _tensors(frames: Frames) -> list[Any]:
    return [
        *(tf.constant(x, tf.float32) for x in (*frames[:-1], _offset_basis(frames))),
        frames.helium,
    ]
