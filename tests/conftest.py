import os
import tempfile

import pytest

from dvfe.devices.startup import load_tensorflow

# The tests neither need a GPU nor belong to the cluster that they may be started in.
for variable in ("TF_CONFIG", "SLURM_STEP_NUM_TASKS", "TF_CPP_MIN_LOG_LEVEL"):
    os.environ.pop(variable, None)
os.environ["CUDA_VISIBLE_DEVICES"] = ""
# The commands that the tests start share their kernels, and leave none in the user's cache.
_KERNELS = tempfile.TemporaryDirectory(prefix="dvfe-test-kernels-")
os.environ.setdefault("DVFE_CACHE", _KERNELS.name)
load_tensorflow()

from dvfe.config.hardware import Hardware  # noqa: E402
from dvfe.devices.cluster import connect  # noqa: E402
from tests import helpers  # noqa: E402

TWO = connect(Hardware(devices=2))
ONE = connect(Hardware(devices=1))


@pytest.fixture(scope="session")
def one_replica():
    return ONE


@pytest.fixture(scope="session")
def two_replicas():
    return TWO


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """A finished run of `helpers.TINY`, made by the real command. Copy it before changing it."""
    workdir = tmp_path_factory.mktemp("runs") / "un été chaud"
    result = helpers.command("train", *helpers.TINY, f"--workdir={workdir}")
    assert result.returncode == 0, result.stderr
    return helpers.FinishedRun(workdir, result.stdout, result.stderr)


@pytest.fixture(scope="session")
def tiny_model(tiny_run):
    import dvfe

    return dvfe.load(tiny_run.workdir / "saved_model")
