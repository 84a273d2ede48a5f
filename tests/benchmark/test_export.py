"""The exported step, which is shaped for a GPU, replayed by TensorFlow's own XLA on the CPU."""

import numpy as np
import pytest
import tensorflow as tf
from tensorflow.compiler.mlir.stablehlo import stablehlo
from tensorflow.compiler.tf2xla.python import xla

from dvfe.cli import benchmark, train
from dvfe.storage.checkpoints import read_run
from dvfe.storage.metrics import read_metrics
from tests.helpers import TINY, logged_steps

STEPS = 3  # then the nuclei catch up with U, in moves so many that rounding decides them


def replayed(folder):
    """The arrays that `tools/replay` would leave."""
    state, first = (list(np.load(folder / x).values()) for x in ("state.npz", "next.npz"))
    text, version = (folder / "step.mlir").read_text(), stablehlo.get_current_version()
    program = dict(
        module=stablehlo.serialize_portable_artifact_str(text, version), platforms=["CPU"]
    )
    program |= dict(Tout=[x.dtype for x in first], Sout=[x.shape for x in first], version=9)
    step = tf.function(lambda x: xla.call_module(x, **program), jit_compile=True, autograph=False)
    logs = []
    for _ in range(STEPS):
        results = [x.numpy() for x in step([tf.constant(x) for x in state])]
        state = results[: len(state)]
        logs.append(results[len(state) :])
    return [*state, *map(np.array, zip(*logs, strict=True))]


@pytest.mark.slow
def test_a_replay_gives_the_history_of_training_and_a_run_that_goes_on(tiny_run, tmp_path, capsys):
    """The chains are in float32, and two compilations round them differently."""
    assert benchmark.main([*TINY, f"--export={tmp_path}"]) == 0
    assert benchmark.main([f"--replayed={tmp_path}"]) == 2
    np.savez(tmp_path / "replayed.npz", *replayed(tmp_path))
    assert benchmark.main([*TINY, f"--export={tmp_path}"]) == 2
    assert "would be lost" in capsys.readouterr().err
    assert benchmark.main([f"--replayed={tmp_path}"]) == 0
    ours, expected = (read_metrics(x / "metrics.csv") for x in (tmp_path / "run", tiny_run.workdir))
    for name in ("free_energy_ry", "entropy_kb", "pressure_gpa"):
        misses = (ours[name] - expected[name][:STEPS]) / ours[f"{name}_err"]
        assert np.abs(misses).max() < 0.02
    for name in ("wavefunction_step_norm", "flow_step_norm", "energy_step_kt"):
        np.testing.assert_allclose(ours[name], expected[name][:STEPS], rtol=0.01)
    assert read_run(tmp_path / "run", print).step == STEPS
    assert train.main([f"--workdir={tmp_path / 'run'}", f"--steps={STEPS + 1}"]) == 0
    assert logged_steps(tmp_path / "run") == (list(range(1, STEPS + 2)),) * 2


def test_a_folder_of_other_files_is_refused(tmp_path, capsys):
    (tmp_path / "state.npz").write_text("mine")
    assert benchmark.main([*TINY, f"--export={tmp_path}"]) == 2
    assert "holds other files" in capsys.readouterr().err
    assert [x.read_text() for x in tmp_path.iterdir()] == ["mine"]
