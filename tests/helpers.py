"""Small systems, and ways to run the real commands."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from dvfe.physics.system import System

ROOT = Path(__file__).resolve().parents[1]
INPUTS = ROOT / "tests" / "inputs"
REFERENCE = Path(os.environ.get("DVFE_REFERENCE", ROOT.parent / "shared" / "reference"))
needs_reference = pytest.mark.skipif(
    not REFERENCE.is_dir(), reason="the published models are absent: set DVFE_REFERENCE"
)

# The default model, from its shipped weights, in the smallest run that has every part. Most of a
# test's time goes into compiling, so tests that keep these networks and this N share all kernels.
TINY = (
    "--n=4",
    "--twists=2",
    "--walkers=32",
    "--electron_walkers=3",
    "--steps=12",
    "--checkpoint_every=4",
    "--thermalization=2",
    "--flow_depth=1",
    "--flow_width=4",
)
# The same with the paper's ψ over the uniform base.
PAPER = (
    *TINY,
    "--pretrain_steps=3",
    "--ansatz=paper",
    "--plane_waves=7",
    "--wavefunction_depth=1",
    "--wavefunction_width=4",
    "--flow_pair_blocks=0",
    "--flow_pair_width=16",
    "--proton_base=uniform",
)
QUICK = dict(target_error=1.0, burn_in=3, electron_moves=16, proton_moves=6, measurements=2)
FORMULAS = dict(large_cell=0, path_integrals=False)  # in place of the chains in U
QUICK |= dict(projection=False, **FORMULAS)
FORMULA_FLAGS = tuple(f"--{name}={value}" for name, value in FORMULAS.items())
# With these a worker takes less memory, which counts when there are twelve.
_FRUGAL_MALLOC = dict(
    MALLOC_ARENA_MAX="1", MALLOC_TRIM_THRESHOLD_=str(2**20), MALLOC_MMAP_THRESHOLD_=str(2**17)
)


class FinishedRun(NamedTuple):
    workdir: Path
    stdout: str
    stderr: str


def start(name, *arguments, **environment):
    env = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    env.pop("TF_CPP_MIN_LOG_LEVEL", None)
    module = name if "." in name else f"dvfe.cli.{name}"
    return subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        env=env,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, timeout=900):
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    finally:
        process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def command(name, *arguments, **environment):
    return finish(start(name, *arguments, **environment))


def start_workers(count, name, *arguments):
    """The same command on `count` workers, on loopback. `{index}` stands for each one's number."""
    cluster = {"worker": free_addresses(count)}
    return [
        start(
            name,
            *(str(argument).replace("{index}", str(index)) for argument in arguments),
            TF_CONFIG=json.dumps({"cluster": cluster, "task": {"type": "worker", "index": index}}),
            no_proxy="127.0.0.1",
            **_FRUGAL_MALLOC,
        )
        for index in range(count)
    ]


def succeed_on_workers(count, name, *arguments):
    workers = start_workers(count, name, *arguments)
    try:
        results = [finish(worker, timeout=2400) for worker in workers]
    finally:
        for worker in workers:
            worker.kill()
    assert [result.returncode for result in results] == [0] * count, [x.stderr for x in results]
    return results


def random_model(n=4, ansatz="cusp", scale=0.2, rs=1.4, twists=2, helium=0, **sizes):
    """Small networks in which no weight is zero."""
    from dvfe.config.architecture import Architecture
    from dvfe.networks.density_matrix import DensityMatrix
    from dvfe.storage import old_forms  # noqa: F401

    form = dict(
        wavefunction_depth=3,
        wavefunction_width=5,
        wavefunction_pair_width=3,
        flow_depth=3,
        flow_width=5,
        flow_pair_width=3,
        flow_pair_blocks=1,
        harmonics=2,
        plane_waves=19,
        proton_base="uniform",
    )
    system = System(n=n, rs=rs, twists=twists, n_helium=helium)
    model = DensityMatrix(system, Architecture(ansatz, **form | sizes))
    random = np.random.default_rng(1)
    model.assign({k: v + scale * random.normal(size=v.shape) for k, v in model.vectors().items()})
    return model


def random_samples(system, count, seed=0):
    """Protons and electrons, in and out of the box, and twists."""
    random = np.random.default_rng(seed)
    protons, electrons = (
        random.uniform(-system.box, 2 * system.box, (count, n, 3))
        for n in (system.n, system.electrons)
    )
    return protons, electrons, random.uniform(-0.5, 0.5, (count, 3))


def assert_same_snapshot(first, second):
    assert first.step == second.step
    assert (first.health, first.walkers.draws) == (second.health, second.walkers.draws)
    np.testing.assert_array_equal(first.walkers.electrons, second.walkers.electrons)
    np.testing.assert_array_equal(first.baselines, second.baselines)
    for network, arrays in first.weights.items():
        for name, array in arrays.items():
            np.testing.assert_array_equal(array, second.weights[network][name])


def check_that_it_resumes(workdir, folder, after):
    """A copy of the run that goes on from that step must end as the run did."""
    from dvfe.cli import train
    from dvfe.storage.checkpoints import Checkpoints, read_saved_model

    copy = shutil.copytree(workdir, folder / "run")
    Checkpoints(copy, print).set_aside_after(after)
    assert train.main([f"--workdir={copy}", "--devices=1"]) == 0
    assert_same_snapshot(*(read_saved_model(x / "saved_model") for x in (workdir, copy)))


def logged_steps(workdir):
    """The steps in metrics.csv, and those in TensorBoard's files."""
    from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader

    rows = (workdir / "metrics.csv").read_text().splitlines()[1:]
    events = [
        event.step
        for path in sorted((workdir / "tensorboard").glob("events.*"))
        for event in LegacyEventFileLoader(str(path)).Load()
        for value in event.summary.value
        if value.tag == "1_observables/energy_ry"
    ]
    return [int(row.split(",")[0]) for row in rows], sorted(events)


def wait_for_step(process, workdir, step):
    metrics = workdir / "metrics.csv"
    deadline = time.monotonic() + 900
    while not (metrics.exists() and metrics.read_text().count("\n") > step):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def per_sample_scores(model, protons, electrons, twists):
    """∂ ln|ψ|/∂θ and ∂ phase/∂θ, each `[P, S]`."""
    from dvfe.networks.electrons.wavefunction import Sites
    from dvfe.training.learners import wavefunction

    psi, sites = model.wavefunction, Sites.unstretched(protons, twists)
    spectrum = psi.spectrum(psi.present_weights(), sites)
    return wavefunction.per_sample_scores(psi, psi.vector(), electrons, sites, spectrum)


def from_host(sampler, part):
    """Makes of a `part(at, ...)` of programs a function of weights, from NumPy to NumPy."""
    program = sampler.replicas.program(part)
    return lambda vectors, *arguments: program.fetched(sampler.placed(vectors), *arguments)


def proton_mover(sampler):
    """`(vectors, walkers, Pace)` to the moved walkers and their report."""
    return from_host(sampler, sampler.motion.move)


def electron_mover(sampler):
    """`(vectors, walkers, moves, adapt)` to the moved walkers and their `Moves`."""
    return from_host(
        sampler, lambda at, x, *pace: sampler.electrons.moved(at, *sampler.scenes.of(at, x), *pace)
    )


def energy_meter(sampler):
    """`(vectors, walkers)` to their `LocalEnergy`, `[W, B]`."""
    from dvfe.devices.trees import Rows

    return from_host(
        sampler,
        lambda at, x: Rows(sampler.energies.of(at, sampler.scenes.of(at, x)[0], x.electrons)),
    )


def density_meter(sampler):
    """`(vectors, walkers)` to their `LogProb`."""
    from dvfe.devices.trees import Rows

    return from_host(sampler, lambda at, x: Rows(sampler.motion.log_prob(at, x.protons)))


def update_of(trainer, altered=lambda measured: measured):
    """A function from a `TrainingState` to what the learners make of it, and their report.

    The walkers do not move first. What they measure may be `altered`.
    """

    def update(state):
        scene, walkers = trainer.sampler.scenes.of(state.at, state.walkers)
        return trainer.learned(state, altered(trainer.measured(state.at, walkers, scene)[0]))

    def call(state):
        after, report = program.fetched(trainer.packed(state))
        return trainer.unpacked(after, state, state.step), report

    program = trainer.sampler.replicas.program(update)
    return call


def energy_lesson(trainer):
    """A function that has U alone learn from a `TrainingState` with given energies and forces."""
    from dvfe.training.learners.protocol import Measurement

    def learn(state, energies, forces):
        sampler, valid = trainer.sampler, np.ones(energies.shape[0], bool)
        density = sampler.motion.log_prob(state.at, state.walkers.protons)
        values = energies, density, forces, valid, sampler.classes(len(valid))
        return (
            trainer.learners[-1]
            .learn(state, Measurement(state.at, state.walkers, None, None, *values))
            .state
        )

    program = trainer.sampler.replicas.program(learn)
    return lambda state, *lesson: trainer.unpacked(
        program.fetched(trainer.packed(state), *lesson), state, state.step
    )


def free_addresses(count):
    with contextlib.ExitStack() as stack:
        listeners = [stack.enter_context(socket.socket()) for _ in range(count)]
        for listener in listeners:
            listener.bind(("127.0.0.1", 0))
        return [f"127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]
