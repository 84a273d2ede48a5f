"""TensorBoard summaries of a run."""

import gc
import textwrap
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import tensorflow as tf
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.plugins.hparams import api as hparams
from tensorboard.plugins.scalar import metadata as scalars
from tensorboard.summary.writer.record_writer import RecordWriter
from tensorflow.python.ops import summary_ops_v2

from dvfe.config.flagfiles import format_flags
from dvfe.io import figures
from dvfe.physics import structure
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import ELECTRON_ENTROPY, HEADLINE, MOLECULES
from dvfe.storage.metrics import (
    DIAGNOSTICS,
    ENERGY_STEP,
    ENTROPY_GAP,
    ENTROPY_NOISE,
    FLOW_NOISE,
    VIRIAL,
    WITH_ERRORS,
)

Correlations: TypeAlias = Mapping[str, np.ndarray]  # each walker's g(r), `[W, bins]`

_IMAGE_EVERY = 50
_IMAGE_STEPS = 10
_RECORD_FRAME_BYTES = 16
_SCALAR = scalars.create_summary_metadata(display_name=None, description=None)
# The numbers put the sections in order.
_TAGS = {
    **{name: f"2_energy_parts/{name}" for name in (*WITH_ERRORS, VIRIAL)},
    **{x: f"4_optimizer/{x}" for x in (ENTROPY_GAP, ENERGY_STEP, FLOW_NOISE, ENTROPY_NOISE)},
    **{name: f"1_observables/{name}" for name in (*HEADLINE, MOLECULES, ELECTRON_ENTROPY)},
    **{
        name: f"{number}_{section}/{name}"
        for number, (section, names) in enumerate(DIAGNOSTICS.items(), start=3)
        for name in names
    },
}


def needs_correlations(step: int, last: bool) -> bool:
    """Whether an image holds that step's g(r)."""
    return last or step == 1 or -step % _IMAGE_EVERY < _IMAGE_STEPS


class Board:
    """Writes the steps after `step`. Later events, and one torn by a kill, are dropped first."""

    def __init__(self, folder: Path, step: int, system: System, flags: Mapping[str, Any]) -> None:
        for path in folder.glob("events.out.tfevents.*"):
            if step:
                _truncate(path, step)
            else:
                path.unlink()
        _write_hyperparameters(folder, flags)
        self._writer = tf.summary.create_file_writer(str(folder), max_queue=1000)
        self._box = system.box
        self._correlations: list[Correlations] = []
        # An open TensorBoard has read the dropped events already. A restart makes it forget them,
        # and it takes the first restart that it sees for the start of the run.
        restart = Event(wall_time=time.time(), step=step + 1)
        restart.session_log.status = SessionLog.START
        with self._writer.as_default():
            for _ in range(2):
                summary_ops_v2.import_event(restart.SerializeToString())
            # Indented, so that Markdown shows it as it is.
            tf.summary.text("flags", textwrap.indent(format_flags(flags), "    "), step + 1)
        self._writer.flush()

    def append(
        self, row: Mapping[str, float], correlations: Correlations | None, last: bool
    ) -> None:
        """The numbers go in one event, since an operation for each would outlast a GPU's step."""
        event = Event(wall_time=time.time(), step=(step := int(row["step"])))
        for name in _TAGS.keys() & row.keys():
            value = event.summary.value.add(tag=_TAGS[name], metadata=_SCALAR)
            value.tensor.dtype, value.tensor.float_val[:] = tf.float32.as_datatype_enum, [row[name]]
        if correlations:
            self._correlations.append(correlations)
        with self._writer.as_default(step):
            summary_ops_v2.import_event(event.SerializeToString())
            if correlations and (last or step == 1 or step % _IMAGE_EVERY == 0):
                self._write_images()
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()

    def _write_images(self) -> None:
        """One image for each g(r), averaged over the last few steps."""
        for name in self._correlations[0]:
            chains = np.mean([g[name] for g in self._correlations], axis=0)
            curve = chains.mean(axis=0), chains.std(axis=0, ddof=1) / np.sqrt(len(chains))
            figure = figures.pair_correlation_figure(structure.radii(self._box), {name: curve})
            tf.summary.image(f"structure/{name}", figures.pixels(figure)[None])
        self._correlations.clear()
        # Figures are reference cycles, and beside TensorFlow's many objects Python would let
        # them pile up for thousands of steps.
        gc.collect()


def _write_hyperparameters(folder: Path, flags: Mapping[str, Any]) -> None:
    """TensorBoard keeps the first that it reads, so they replace a file that sorts first."""
    columns = hparams.hparams_config_pb(
        [hparams.HParam(name) for name in flags],
        [hparams.Metric(_TAGS[name], display_name=name) for name in HEADLINE],
    )
    folder.mkdir(exist_ok=True)
    with (folder / "events.out.tfevents.0.flags").open("wb") as file:
        for summary in (columns, hparams.hparams_pb(flags)):
            event = Event(wall_time=time.time())
            event.summary.ParseFromString(summary.SerializeToString())
            RecordWriter(file).write(event.SerializeToString())


def _truncate(path: Path, step: int) -> None:
    length = 0
    try:
        for record in tf.compat.v1.io.tf_record_iterator(str(path)):
            if Event.FromString(record).step > step:
                break
            length += len(record) + _RECORD_FRAME_BYTES
    except tf.errors.DataLossError:
        pass  # the file ends in a torn record
    with path.open("r+b") as file:
        file.truncate(length)
