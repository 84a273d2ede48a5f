"""Writes a snapshot as a SavedModel that needs only TensorFlow to load."""

import filecmp
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tensorflow as tf

from dvfe.config.training import RUN_FLAGS
from dvfe.io import folders
from dvfe.io.signals import interrupted_at_once
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.electrons.wavefunction import Sites
from dvfe.networks.layers.chunks import shaped_for
from dvfe.storage import metrics
from dvfe.storage.checkpoints import MODEL_FLAGS, MODEL_METRICS, MODEL_SNAPSHOT
from dvfe.storage.live_model import restore_model
from dvfe.storage.snapshot import Snapshot

_STAGING = ".dvfe-export-"


def signatures(model: DensityMatrix, module: tf.Module) -> dict[str, Any]:
    """The SavedModel's functions. Their weights become variables of `module`."""
    for name, vector in model.vectors().items():
        setattr(module, name, tf.Variable(vector, trainable=False, name=name))
    protons, electrons = (
        tf.TensorSpec((None, count, 3), tf.float64, name)
        for name, count in (("protons", model.system.n), ("electrons", model.system.electrons))
    )
    sample = [protons, electrons, tf.TensorSpec((None, 3), tf.float64, "twist")]

    def arguments(*sample: tf.Tensor) -> tuple[tf.Tensor, list[tf.Tensor]]:
        protons, electrons, twist, *occupations = _same_length(*sample)
        vector, sites = module.wavefunction.read_value(), Sites.unstretched(protons, twist)
        filled = [_checked(x, model.system.electrons // 2) for x in occupations]
        return vector, model.rows(vector, electrons, sites, *filled)

    def log_prob(protons: tf.Tensor) -> dict[str, tf.Tensor]:
        weights = model.density.parameters(
            {k: getattr(module, k).read_value() for k in model.networks}
        )
        return {"log_prob": model.log_prob(weights, [protons])[0]}

    def log_psi(*sample: tf.Tensor) -> dict[str, tf.Tensor]:
        vector, rows = arguments(*sample)
        log_abs, phase = model.log_psi([vector], rows)
        return {"log_abs": log_abs, "phase": phase}

    def local_energy(*sample: tf.Tensor) -> dict[str, tf.Tensor]:
        energy = model.local_energy(*arguments(*sample))
        return {
            name: getattr(energy, name) for name in ("kinetic", "v_pp", "v_ep", "v_ee", "total")
        }

    def levels(*rows: tf.Tensor) -> dict[str, tf.Tensor]:
        weights = [module.wavefunction.read_value(), module.levels.read_value()]
        return {"levels": model.level_energies(weights, Sites.unstretched(*_same_length(*rows)))[0]}

    def of_ground_state(function: Any) -> Any:
        return lambda protons, electrons, twist: function(protons, electrons, twist)

    def of_excited_state(function: Any) -> Any:
        return lambda protons, electrons, twist, occupations: function(
            protons, electrons, twist, occupations
        )

    functions = {x.__name__: (of_ground_state(x), sample) for x in (log_psi, local_energy)}
    if model.motion.has_density:
        functions["log_prob"] = log_prob, [protons]
    if model.architecture.is_thermal:
        shape = None, 2, model.architecture.plane_waves
        excited = [*sample, tf.TensorSpec(shape, tf.float64, "occupations")]
        for function in (log_psi, local_energy):
            functions[f"excited_{function.__name__}"] = of_excited_state(function), excited
        functions["levels"] = lambda protons, twist: levels(protons, twist), sample[::2]
    return {
        name: tf.function(function, input_signature=specs, autograph=False)
        for name, (function, specs) in functions.items()
    }


def export(snapshot: Snapshot, workdir: Path, output: Path, warn: Callable[[str], None]) -> None:
    """Builds the model beside `output` and then swaps it in, so a failure keeps the old one.

    A run's own `saved_model` follows its training. Any other model moves to `earlier/`.
    """
    output = output.resolve()
    folders.check_available(output, "model")
    if re.search(r"\[.*\]", str(output)):
        warn(
            f"{output} has [ ] in its path, which tf.saved_model.load takes for a pattern: move "
            "the model elsewhere for that. dvfe's own commands can read it here."
        )
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=_STAGING, dir=output.parent) as staging:
        new, module = Path(staging, "new"), tf.Module()
        # A model is the same wherever it was trained, and so must not be shaped for a GPU.
        with interrupted_at_once(interruption_message(output)), shaped_for(gpu=False):
            tf.saved_model.save(module, str(new), signatures(restore_model(snapshot), module))
        (new / MODEL_SNAPSHOT).parent.mkdir()
        (new / MODEL_SNAPSHOT).write_bytes(snapshot.to_bytes())
        history = metrics.text_through(workdir / metrics.METRICS, snapshot.step)
        (new / MODEL_METRICS).write_text(history, "utf-8")
        if (workdir / RUN_FLAGS).is_file():
            shutil.copyfile(workdir / RUN_FLAGS, new / MODEL_FLAGS)
        folders.mark(new, "model")
        if output.exists():
            old = output / MODEL_SNAPSHOT
            is_same = old.is_file() and filecmp.cmp(old, new / MODEL_SNAPSHOT, shallow=False)
            is_own = output == (workdir / "saved_model").resolve()
            if earlier := _carry_over(output, new, keep_model=not (is_same or is_own)):
                warn(f"{output} held another model, which is now in {output / earlier}.")
            output.replace(Path(staging, "old"))
        new.replace(output)


def _carry_over(old: Path, new: Path, keep_model: bool) -> Path | None:
    """Copies what the user has put beside the old model, such as its evaluation, into `new`.

    With `keep_model`, that is copied too, to the relative path that is returned.
    """
    replaced = {x.name for x in new.iterdir() if (old / x.name).exists()}
    earlier = folders.next_earlier(old).relative_to(old) if keep_model and replaced else None
    for entry in sorted(old.iterdir(), key=lambda x: x.name in replaced):
        if entry.name in replaced and not earlier:
            continue
        place = new / earlier if earlier and entry.name in replaced else new
        place.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if entry.is_dir() else shutil.copy2)(entry, place / entry.name)
    return earlier


def interruption_message(output: Path) -> str:
    left = f"the older model remains in {output}" if output.exists() else "there is no model yet"
    return f"stopped before the export, so {left}. The run is saved: the same command exports it."


def remove_unfinished_exports(workdir: Path) -> None:
    for staging in workdir.glob(f"{_STAGING}*"):
        shutil.rmtree(staging)


def _same_length(*rows: tf.Tensor) -> list[tf.Tensor]:
    lengths = tf.stack([tf.shape(x)[0] for x in rows])
    message = "protons, electrons and twist must have the same batch size, but have"
    check = tf.debugging.Assert(tf.reduce_all(lengths == lengths[0]), [message, lengths])
    with tf.control_dependencies([check]):
        return [tf.identity(x) for x in rows]


def _checked(occupations: tf.Tensor, count: int) -> tf.Tensor:
    is_valid = tf.reduce_all(occupations * (1 - occupations) == 0)
    is_valid &= tf.reduce_all(tf.reduce_sum(occupations, axis=-1) == count)
    message = f"occupations must be 0 or 1, and fill {count} levels of each spin"
    with tf.control_dependencies([tf.debugging.Assert(is_valid, [message])]):
        return tf.identity(occupations)
