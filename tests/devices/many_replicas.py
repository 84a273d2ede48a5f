"""Runs in a process of its own, since TensorFlow fixes its devices once.

`update OUTPUT` saves one update on 1, 2, 12 and 32 local replicas. `collectives ADDRESS...` checks
them on a cluster with a worker at each address.
"""

import json
import multiprocessing
import os
import sys

import numpy as np
import tensorflow as tf

from dvfe.config.hardware import Hardware
from dvfe.devices.cluster import connect
from dvfe.devices.collectives import all_rows, all_sum, repeated, rows_to_columns
from dvfe.devices.trees import Rows


def updates(output):
    connect(Hardware(devices=32))
    from dvfe.config.batch import Batch
    from dvfe.config.optimizer import Optimizer
    from dvfe.sampling.sampler import Sampler
    from dvfe.sampling.walkers import Walkers
    from dvfe.storage.training_state import TrainingState
    from dvfe.training.step import Trainer
    from tests.helpers import random_model, update_of

    # ψ has more weights than rows, and the flow fewer, so both kinds of solve are used.
    sizes = dict(wavefunction_depth=1, wavefunction_width=8, flow_depth=1, flow_pair_blocks=0)
    model = random_model(n=2, ansatz="paper", scale=0.1, twists=1, harmonics=1, **sizes)
    state = TrainingState.start(model.vectors(), Walkers.fresh(model.system, 96, 2, seed=0))
    assert len(state.vectors["flow"]) < 96 < len(state.vectors["wavefunction"]) / 2
    results = {}
    for count in (1, 2, 12, 32):
        trainer = Trainer(Sampler(model, connect(Hardware(count))), Batch(96, 2), Optimizer())
        after, _ = update_of(trainer)(state)
        results |= {f"{k}_{count}": x - state.vectors[k] for k, x in after.vectors.items()}
    np.savez(output, **results)


def collectives(*addresses):
    """The workers are forked before TensorFlow has run anything, and so share one import of it."""
    context = multiprocessing.get_context("fork")
    done = context.Barrier(len(addresses), timeout=300)
    workers = [
        context.Process(target=_worker, args=(addresses, index, done))
        for index in range(len(addresses))
    ]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert [worker.exitcode for worker in workers] == [0] * len(workers)


def _worker(addresses, index, done):
    task = {"type": "worker", "index": index}
    os.environ["TF_CONFIG"] = json.dumps({"cluster": {"worker": addresses}, "task": task})
    replicas = connect(Hardware(worker_timeout=300))
    scores = np.random.default_rng(0).normal(size=(2 * replicas.count, 50))

    def gram(rows):
        columns = rows_to_columns(rows)
        return all_sum(tf.matmul(columns, columns, transpose_b=True))

    def halve(rows):
        return rows / 2, all_sum(tf.reduce_sum(rows**2)) > np.sum(scores**2) / 10

    def run(function):
        return replicas.program(function).fetched(Rows(scores))

    np.testing.assert_allclose(run(gram), scores @ scores.T, atol=1e-12)
    np.testing.assert_equal(run(lambda x: all_rows([x, x > 0])), [scores, scores > 0])
    np.testing.assert_array_equal(run(lambda x: Rows(repeated(halve, x, True))), scores / 8)
    assert replicas.from_chief(b"chief" if replicas.is_chief else b"other") == b"chief"
    done.wait()


if __name__ == "__main__":
    {"update": updates, "collectives": collectives}[sys.argv[1]](*sys.argv[2:])
