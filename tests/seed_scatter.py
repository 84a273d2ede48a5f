"""Trains a small system with many seeds, and sets the scatter of its results against their errors.

Run it as `python -m tests.seed_scatter SEEDS [training flags]`. Each seed takes minutes,
which is why pytest does not collect it. All runs share one process and its compiled kernels.
"""

import contextlib
import io
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from dvfe.devices.startup import load_tensorflow


def evaluations(seeds, flags):
    from dvfe.cli import train
    from dvfe.config.evaluation import Sampling
    from dvfe.evaluation.chains import Chains
    from dvfe.evaluation.outcome import summarize
    from dvfe.io.console import Console
    from dvfe.io.signals import Stopper
    from dvfe.storage.live_model import assign_snapshot
    from dvfe.storage.metrics import read_metrics
    from dvfe.training import loop

    trainers, exported, new_trainer = [], [], loop.Trainer

    def shared(sampler, *settings):
        trainers.append(trainers[0] if trainers else new_trainer(sampler, *settings))
        trainers[0].sampler.model.assign(sampler.model.vectors())
        return trainers[0]

    loop.Trainer, loop.export = shared, lambda snapshot, *_: exported.append(snapshot)
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            assert train.main([*flags, f"--seed={seed}", f"--workdir={folder}"]) == 0
            snapshot, history = exported.pop(), read_metrics(Path(folder, "metrics.csv"))
        assign_snapshot(trainers[0].sampler.model, snapshot)
        plan = Sampling(target_error=0.002, max_minutes=1.5, seed=seed)
        chains = Chains(trainers[0].sampler, plan)
        stopper = Stopper(plan.max_minutes, bool, time.monotonic())
        record = chains.run(chains.start(snapshot), Console(True), stopper, lambda _: None)
        evaluation = summarize(chains.system, chains.plan, record, history)
        print(f"seed {seed}:", *evaluation.bulk.values(), flush=True)
        yield evaluation


def report(runs):
    """Only sampling and training noise differ between seeds. The other errors are shared."""

    def typical(errors):
        return np.sqrt(np.mean(np.square(errors)))

    for name in runs[0].bulk:
        scatter = np.std([run.bulk[name].value for run in runs], ddof=1)
        sampling = typical([run.bulk[name].error for run in runs])
        noise, shared = (
            typical([run.systematics[line][name] for run in runs])
            for line in ("training_noise", "convergence")
        )
        print(
            f"{name}: scatter {scatter:.2g}, sampling {sampling:.2g}, training noise {noise:.2g}, "
            f"ratio {scatter / np.hypot(sampling, noise):.2f}; convergence {shared:.2g}"
        )


def main(seeds, *flags):
    load_tensorflow()
    report(list(evaluations(int(seeds), flags)))


if __name__ == "__main__":
    main(*sys.argv[1:])
