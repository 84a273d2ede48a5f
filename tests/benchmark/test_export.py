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


def replayed(folder):
    """The arrays that `tools/replay` would leave after one step, which must be the CPU's."""
    state, first = (list(np.load(folder / x).values()) for x in ("state.npz", "next.npz"))
    text, version = (folder / "step.mlir").read_text(), stablehlo.get_current_version()
    program = dict(
        module=stablehlo.serialize_portable_artifact_str(text, version), platforms=["CPU"]
    )
    program |= dict(Tout=[x.dtype for x in first], Sout=[x.shape for x in first], version=9)
    step = tf.function(lambda x: xla.call_module(x, **program), jit_compile=True, autograph=False)
    results = [x.numpy() for x in step([tf.constant(x) for x in state])]
    for ours, expected in zip(results, first, strict=True):
        assert np.linalg.norm(np.nan_to_num(1.0 * ours - expected)) <= 0.01 * np.linalg.norm(
            np.nan_to_num(expected)
        )
    return [*results[: len(state)], *(x[None] for x in results[len(state) :])]


@pytest.mark.slow
def test_a_replay_gives_the_step_of_training_and_a_run_that_goes_on(tiny_run, tmp_path, capsys):
    """Two compilations round the float32 chains differently, which later steps would magnify."""
    assert benchmark.main([*TINY, f"--export={tmp_path}"]) == 0
    assert benchmark.main([f"--replayed={tmp_path}"]) == 2
    np.savez(tmp_path / "replayed.npz", *replayed(tmp_path))
    assert benchmark.main([*TINY, f"--export={tmp_path}"]) == 2
    assert "would be lost" in capsys.readouterr().err
    assert benchmark.main([f"--replayed={tmp_path}"]) == 0
    ours, expected = (read_metrics(x / "metrics.csv") for x in (tmp_path / "run", tiny_run.workdir))
    for name in ("free_energy_ry", "entropy_kb", "pressure_gpa"):
        misses = (ours[name] - expected[name][:1]) / ours[f"{name}_err"]
        assert np.abs(misses).max() < 0.02
    for name in ("wavefunction_step_norm", "flow_step_norm", "energy_step_kt"):
        np.testing.assert_allclose(ours[name], expected[name][:1], rtol=0.01)
    assert read_run(tmp_path / "run", print).step == 1
    assert train.main([f"--workdir={tmp_path / 'run'}", "--steps=2"]) == 0
    assert logged_steps(tmp_path / "run") == ([1, 2],) * 2


def test_a_folder_of_other_files_is_refused(tmp_path, capsys):
    (tmp_path / "state.npz").write_text("mine")
    assert benchmark.main([*TINY, f"--export={tmp_path}"]) == 2
    assert "holds other files" in capsys.readouterr().err
    assert [x.read_text() for x in tmp_path.iterdir()] == ["mine"]
