"""The electrons' Markov chains in |ψ|²."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.devices.streams import Stream
from dvfe.networks.density_matrix import split_sites
from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.sampling.electrons.leaps import leaped
from dvfe.sampling.electrons.scenes import Scene
from dvfe.sampling.langevin import TARGET_ACCEPTANCE, langevin_chain
from dvfe.sampling.portable import Parameters, Portable
from dvfe.sampling.walkers import Walkers
from dvfe.sampling.widths import Moves

_MOVES_PER_LEAP = 2


class Sweep(NamedTuple):
    """The end of one chain for each sample.

    Attributes:
        electrons: `[W, B, E, 3]`, in bohr.
        drift: ∇ ln|ψ| there.
        acceptance, squared_jump: as in a `ChainResult`, `[W·B]`.
    """

    electrons: tf.Tensor
    drift: tf.Tensor
    acceptance: tf.Tensor
    squared_jump: tf.Tensor


class Trail(NamedTuple):
    """The `electrons` at M measurements, `[W, M, B, E, 3]`, and the last sweep's `moves`.

    `observed` holds the mean over all sweeps of what was asked for.
    """

    electrons: tf.Tensor
    observed: dict[str, tf.Tensor]
    moves: Moves


class ElectronChains:
    """A part of programs.

    Electrons are `displaced` if they have just been placed, carried, or given new occupations.
    """

    def __init__(self, portable: Portable, dtype: tf.DType, leaps: bool) -> None:
        """With `leaps` they also cross the vacuum, which moving nuclei would carry them over."""
        self._model, self._dtype = portable.traced, dtype
        chunk = chunk_size(dtype.size * self._model.pair_elements)
        self._chains = portable.kernel("electrons", Chunked(self._chain, chunk))
        self._leaps = portable.kernel("leaps", Chunked(self._leap, chunk)) if leaps else None

    def moved(
        self,
        at: Parameters,
        scene: Scene,
        walkers: Walkers,
        moves: Any,
        adapt: Any = 0.0,
        displaced: bool = False,
    ) -> tuple[Walkers, Moves]:
        """`adapt` is the rate of `Moves.next_width`."""
        stream, walkers = _stream(walkers)
        sweep = self._sweep(
            at, scene, walkers.electrons, walkers.electron_width, moves, displaced, stream
        )
        made = Moves.of(sweep.acceptance, walkers.electron_width, sweep.squared_jump)
        width = made.next_width(TARGET_ACCEPTANCE, adapt, at.box)
        return dataclasses.replace(walkers, electrons=sweep.electrons, electron_width=width), made

    def sampled(
        self,
        at: Parameters,
        scene: Scene,
        walkers: Walkers,
        sweeps: Sequence[Sequence[int]],
        displaced: bool = False,
        observe: Callable[[Sweep], dict[str, tf.Tensor]] = lambda _: {},
    ) -> tuple[Walkers, Trail]:
        """For each measurement, `sweeps` lists the moves of the chains that lead up to it.

        The width is frozen, so every move leaves |ψ|² invariant.
        """
        (stream, walkers), lengths = _stream(walkers), np.concatenate(sweeps).astype(np.int64)
        slots = np.repeat(np.arange(len(sweeps), dtype=np.int32), [len(x) for x in sweeps])
        electrons, width = tf.convert_to_tensor(walkers.electrons), walkers.electron_width

        def turn(index: tf.Tensor, last: Sweep, sums: Any, kept: tf.TensorArray) -> Any:
            plan = tf.gather(lengths, index), displaced & (index == 0), stream.split(index)
            sweep = self._sweep(at, scene, last.electrons, width, *plan)
            sums = tf.nest.map_structure(tf.add, sums, observe(sweep))
            return index + 1, sweep, sums, kept.write(tf.gather(slots, index), sweep.electrons)

        none = Sweep(electrons, electrons, *[tf.zeros_like(stream.keys, tf.float64)] * 2)
        kept = tf.TensorArray(tf.float64, len(sweeps), element_shape=electrons.shape)
        start = 0, none, tf.nest.map_structure(tf.zeros_like, observe(none)), kept
        _, last, sums, kept = tf.while_loop(lambda index, *_: index < len(lengths), turn, start)
        trail = Trail(
            tf.transpose(
                tf.ensure_shape(kept.stack(), (len(sweeps), *electrons.shape)), (1, 0, 2, 3, 4)
            ),
            {name: x / len(lengths) for name, x in sums.items()},
            Moves.of(last.acceptance, width, last.squared_jump),
        )
        return dataclasses.replace(walkers, electrons=last.electrons), trail

    def _sweep(
        self,
        at: Parameters,
        scene: Scene,
        electrons: tf.Tensor,
        width: Any,
        moves: Any,
        displaced: Any,
        stream: Stream,
    ) -> Sweep:
        vector, (samples, *fixed) = at.vectors["wavefunction"], scene.rows(at, electrons)
        if self._leaps:
            shared = [vector, at.scale, moves // _MOVES_PER_LEAP]
            (samples,) = self._leaps(shared, [stream.split(1).keys, samples, *fixed])
        shared = [vector, width, at.scale, moves, displaced]
        positions, drift, *means = self._chains(shared, [stream.split(0).keys, samples, *fixed])
        shaped = (tf.reshape(x, electrons.shape) for x in (positions * at.scale, drift / at.scale))
        return Sweep(*shaped, *means)

    def _chain(
        self,
        vector: tf.Tensor,
        width: tf.Tensor,
        scale: tf.Tensor,
        moves: tf.Tensor,
        displaced: tf.Tensor,
        keys: tf.Tensor,
        *rows: tf.Tensor,
    ) -> Any:
        inputs = (tf.cast(x, self._dtype) for x in (vector, width, scale, *rows))
        vector, width, scale, electrons, *fixed = inputs
        psi, around = self._model.wavefunction, self._model.surroundings(vector, fixed)
        # Good moves lengthen more slowly than the cell does, since an atom keeps its size.
        unit = scale * (split_sites(fixed)[0].stretch[:, None, None] / scale) ** 0.6

        def log_density(x: tf.Tensor) -> tf.Tensor:
            return 2 * psi.log_abs(around, x / unit)

        chain = langevin_chain(log_density, electrons * unit, width, moves, Stream(keys), displaced)
        chain = chain._replace(positions=chain.positions / unit, gradient=chain.gradient * unit)
        chain = chain.finished(self._model.system.box)
        return chain.positions, chain.gradient / 2, chain.acceptance, chain.squared_jump

    def _leap(
        self,
        vector: tf.Tensor,
        scale: tf.Tensor,
        leaps: tf.Tensor,
        keys: tf.Tensor,
        *rows: tf.Tensor,
    ) -> tf.Tensor:
        vector, scale, electrons, *fixed = (tf.cast(x, self._dtype) for x in (vector, scale, *rows))
        model, around = self._model, self._model.surroundings(vector, fixed)
        hosts = tf.gather(split_sites(fixed)[0].protons, model.system.composition.hosts, axis=1)

        def log_density(x: tf.Tensor) -> tf.Tensor:
            return 2 * model.wavefunction.log_abs(around, x / scale)

        lengths = electrons * scale, hosts * scale, model.system.box * scale
        return tf.cast(leaped(log_density, *lengths, leaps, Stream(keys)) / scale, tf.float64)


def _stream(walkers: Walkers) -> tuple[Stream, Walkers]:
    """The next, with a row for each sample."""
    (use, walkers), (count, batch, *_) = walkers.next_use(), walkers.electrons.shape
    return Stream.of(*use, count * batch), walkers
