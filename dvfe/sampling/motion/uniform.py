"""Nuclei under a flow over the uniform base, which make Langevin moves in p itself."""

import dataclasses
from typing import Any

import tensorflow as tf

from dvfe.devices.streams import Stream
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.sampling.carrying import carry
from dvfe.sampling.langevin import TARGET_ACCEPTANCE, langevin_chain
from dvfe.sampling.motion.log_prob import LogProb, LogProbKernel
from dvfe.sampling.motion.protocol import Motion, Pace, Report
from dvfe.sampling.portable import Parameters, Portable
from dvfe.sampling.walkers import Walkers
from dvfe.sampling.widths import Moves


class OverUniformBase(Motion):
    def __init__(self, model: DensityMatrix, portable: Portable, dtype: tf.DType) -> None:
        self._model, self._dtype, self._log_prob = model, dtype, LogProbKernel(portable)
        chunk = chunk_size(dtype.size * model.flow_elements)
        self._chains = portable.kernel("chains in p", Chunked(self._chain, chunk))

    def move(self, at: Parameters, walkers: Walkers, pace: Pace) -> tuple[Walkers, Report]:
        use, walkers = walkers.next_use()
        keys = Stream.of(*use, walkers.protons.shape[0]).keys
        shared = [at.vectors["flow"], walkers.proton_width, pace.moves]
        protons, electrons, acceptance, jump = self._chains(
            shared, [walkers.protons, walkers.electrons, keys]
        )
        moves = Moves.of(acceptance, walkers.proton_width, jump)
        width = moves.next_width(TARGET_ACCEPTANCE, pace.adapt, at.box)
        moved = dataclasses.replace(
            walkers, protons=protons, electrons=electrons, proton_width=width
        )
        return moved, moves.report("proton")

    def log_prob(self, at: Parameters, protons: tf.Tensor) -> LogProb:
        return self._log_prob(at, protons)

    def _chain(self, *arguments: tf.Tensor) -> Any:
        vector, width, moves, protons, electrons, keys = arguments
        vector, width, start = (tf.cast(x, self._dtype) for x in (vector, width, protons))
        density, box = self._model.density, self._model.system.box
        chain = langevin_chain(
            lambda x: density.log_prob(vector, x), start, width, moves, Stream(keys)
        )
        carried = carry(electrons, protons, tf.cast(chain.positions - start, tf.float64), box)
        chain = chain.finished(box)
        return chain.positions, carried, chain.acceptance, chain.squared_jump
