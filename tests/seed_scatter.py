"""Trains a small system with many seeds, and sets the scatter of its results against their errors.

Run it as `python -m tests.seed_scatter SEEDS [training flags]`. Each seed takes minutes,
which is why pytest does not collect it. All runs share one process and its compiled kernels.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np

import dvfe
from dvfe.devices.startup import load_tensorflow
from tests.helpers import FORMULAS


def evaluations(seeds, flags):
    from dvfe.cli import train

    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            assert train.main([*flags, f"--seed={seed}", f"--workdir={folder}"]) == 0
            model = dvfe.load(Path(folder, "saved_model"))
        evaluation = model.evaluate(target_error=0.002, max_minutes=1.5, seed=seed, **FORMULAS)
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
