"""Measures wave functions on the same protons, so that their differences have little noise.

    python -m tests.wavefunction_study compare PROTONS ROUNDS MODEL...
    python -m tests.wavefunction_study project PROTONS PAIRS MODEL...
    python -m tests.wavefunction_study tune PROTONS ROUNDS MODEL STEPS [RATE DECAY]
    python -m tests.wavefunction_study terms PROTONS ROUNDS MODEL STEPS
    python -m tests.wavefunction_study transfer MODEL ROUNDS STEPS RS...

PROTONS and each MODEL are a run, a SavedModel, a checkpoint or pretrained:NAME. The protons are 64
of those stored with the first, held still. `project` measures the fixed-phase gains on PAIRS of
them. `tune` measures MODEL before and after STEPS of training on them. `terms` takes each learned
part out of it in turn, and retrains the rest. `transfer` is `tune` on the survey's protons, all at
each RS in turn. A study takes minutes, which is why pytest does not collect it.
"""

import dataclasses
import functools
import sys
import time
from pathlib import Path

import numpy as np

from dvfe.config.architecture import Architecture
from dvfe.config.batch import Batch
from dvfe.config.hardware import Hardware
from dvfe.config.motion import MotionKind
from dvfe.config.optimizer import Optimizer
from dvfe.devices.startup import load_tensorflow
from dvfe.physics.statistics import Estimate, stratified_mean
from dvfe.storage.checkpoints import read_run_or_model
from dvfe.storage.snapshot import Snapshot
from dvfe.storage.training_state import TrainingState
from tests.helpers import electron_mover, energy_meter

BATCH = Batch(walkers=64, electron_walkers=4, electron_moves=6)
# The weights that each part's output is proportional to.
PARTS = {
    "nothing": (),
    "the perceptron": ("outputs.kernel",),
    "the sites": ("site_coefficients.kernel",),
    "the learned long range": ("long_range.kernel",),
    "the learned one-body terms": ("one_body.kernel",),
}


def read(name):
    path = Path(name)
    if path.is_file():
        return Snapshot.from_bytes(path.read_bytes(), path)
    return read_run_or_model(path, print)


@functools.cache
def compiled(system, form):
    from dvfe.devices.cluster import connect
    from dvfe.networks.density_matrix import DensityMatrix
    from dvfe.sampling.sampler import Sampler

    held = dataclasses.replace(form, proton_base="uniform")
    return Sampler(DensityMatrix(system, held, motion=MotionKind.FIXED), connect(Hardware()))


def held_still(system, snapshot):
    """A sampler of the snapshot's ψ around fixed protons, and its weights."""
    form = snapshot.architecture
    if form.ansatz == "local":
        form = Architecture.for_electrons(system.electrons, form.wavefunction_form())
    sampler = compiled(system, form)
    psi = sampler.model.wavefunction
    if psi.orbitals.occupations:
        psi.orbitals.occupations.vectors.assign(snapshot.plane_waves)
    return sampler, {"wavefunction": psi.as_vector(snapshot.weights["wavefunction"])}


def thermalized(sampler, vectors, walkers, *moves):
    return sampler.replicas.fetched(sampler.thermalized(sampler.placed(vectors), walkers, *moves))


def settled(source, snapshot):
    """With electrons that have relaxed in that ψ."""
    sampler, vectors = held_still(source.system, snapshot)
    walkers = source.walkers.resized(source.system.twists, BATCH.walkers, BATCH.electron_walkers)
    for _ in range(8):
        walkers = thermalized(sampler, vectors, walkers, 0, 2 * BATCH.electron_moves)
    return sampler, vectors, walkers


def report(label, sampler, vectors, walkers, rounds):
    """Prints the electronic energy per atom, the cell's variance and a sample's processor time."""
    move, measure = electron_mover(sampler), energy_meter(sampler)
    measure(vectors, move(vectors, walkers, 1)[0])
    energies, started = [], time.process_time()
    for _ in range(rounds):
        walkers, _ = move(vectors, walkers, BATCH.electron_moves)
        parts = measure(vectors, walkers)
        energies.append(2 * (parts.total + 1j * parts.imaginary))
    milliseconds = 1e3 * (time.process_time() - started) / np.size(energies)
    chains = np.mean(np.real(energies), axis=0) / sampler.model.system.n
    energy = Estimate(chains.mean(), np.sqrt(np.mean(np.var(chains, 1, ddof=1)) / chains.size))
    variances = np.var(energies, axis=2, ddof=1).mean(axis=0)
    variance = Estimate(variances.mean(), variances.std(ddof=1) / np.sqrt(len(variances)))
    imaginary = np.var(np.imag(energies), axis=2, ddof=1).mean() / variance.value
    print(
        f"{label}: e {energy} Ry, variance {variance} Ry² ({imaginary:.0%} imaginary), "
        f"{milliseconds:.2f} ms",
        flush=True,
    )


def compare(source, rounds, *names):
    for name in names:
        report(name, *settled(source, read(name)), rounds)


def project(source, pairs, *names):
    from dvfe.evaluation.corrections.projection.paths import projection_gains

    for name in names:
        sampler, vectors, walkers = settled(source, read(name))
        report(name, sampler, vectors, walkers, pairs // 2)
        random = np.random.default_rng(0)
        chosen = walkers.chosen(
            random.permutation(max(pairs, BATCH.walkers))[:pairs] % BATCH.walkers
        )
        gains = projection_gains(sampler, vectors, chosen, random, bool)._asdict()
        means = (
            f"{part} {stratified_mean(2 * x / source.system.n, np.zeros(pairs))}"
            for part, x in gains.items()
        )
        print(f"{name}, in Ry per atom:", ", ".join(means), flush=True)


def trained(trainer, vectors, walkers, steps):
    state = TrainingState.start(vectors, walkers)
    for _ in range(int(steps)):
        state, _ = trainer.step(state)
    return trainer.sampler.replicas.fetched((state.vectors, state.walkers))


def before_and_after(label, trainer, vectors, walkers, rounds, steps):
    tuned, walkers = trained(trainer, vectors, walkers, steps)
    for when, weights in (("after", tuned), ("before", vectors)):
        walkers, _ = electron_mover(trainer.sampler)(weights, walkers, 4 * BATCH.electron_moves)
        report(f"{label}, {when} training", trainer.sampler, weights, walkers, rounds)


def tune(source, rounds, name, steps, rate=Optimizer.wavefunction_rate, decay=Optimizer.rate_decay):
    from dvfe.training.step import Trainer

    sampler, vectors, walkers = settled(source, read(name))
    optimizer = Optimizer(wavefunction_rate=float(rate), rate_decay=float(decay))
    before_and_after(name, Trainer(sampler, BATCH, optimizer), vectors, walkers, rounds, steps)


def transfer(source, rounds, steps, *densities):
    from dvfe.io.console import Console
    from dvfe.sampling.motion import surveyed as survey
    from dvfe.sampling.sampler import Sampler
    from dvfe.storage.live_model import restore_model
    from dvfe.training.step import Trainer

    model = restore_model(source)
    replicas, vectors = compiled(source.system, source.architecture).replicas, model.vectors()
    for rs in map(float, densities):
        survey.RS_QUANTILES[source.architecture.energy_range] = (0, 1), (rs, rs)
        sampler = Sampler(model, replicas)
        trainer, moves = Trainer(sampler, BATCH, Optimizer()), sampler.motion
        _, walkers = moves.start(vectors, moves.first_walkers(source.walkers), Console(True), bool)
        for _ in range(8):
            walkers = thermalized(sampler, vectors, walkers, 1, 2 * BATCH.electron_moves)
        before_and_after(f"rs={rs}", trainer, vectors, walkers, rounds, steps)


def terms(source, rounds, name, steps):
    from dvfe.training.step import Trainer

    sampler, vectors, walkers = settled(source, read(name))
    psi, vector = sampler.model.wavefunction, vectors["wavefunction"]
    trainer = Trainer(sampler, BATCH, Optimizer())
    for label, held in PARTS.items():
        named = psi.by_name(vector)
        assert set(held) <= named.keys()
        mask = psi.as_vector({k: np.full(x.shape, float(k not in held)) for k, x in named.items()})
        trainer.of_wavefunction.free = mask
        trainer.program = sampler.replicas.program(trainer.advanced)
        rest = trained(trainer, {"wavefunction": vector * mask}, walkers, steps)
        report(f"without {label}", sampler, *rest, rounds)


if __name__ == "__main__":
    load_tensorflow()
    study, protons, rounds, *rest = sys.argv[1:]
    studies = {study.__name__: study for study in (compare, project, tune, terms, transfer)}
    studies[study](read(protons), int(rounds), *rest)
