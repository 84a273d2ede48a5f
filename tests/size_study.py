"""Measures what the electrons' size correction misses, on cells and on eight copies of them.

    python -m tests.size_study ROUNDS RS,KELVIN[,HELIUM]...

Cells of 16 electrons, with HELIUM atoms of helium, are drawn from the shipped U. Each is held
still, once alone and once in a cube of eight copies, on meshes of twists that sample the same
waves. The two are the same crystal, so after their corrections they should agree. A state takes
minutes, which is why pytest does not collect this.
"""

import dataclasses
import itertools
import sys

import numpy as np

from dvfe.config.evaluation import Sampling
from dvfe.config.motion import MotionKind
from dvfe.devices.startup import load_tensorflow
from dvfe.physics.statistics import stratified_mean
from dvfe.physics.system import System
from dvfe.physics.twists import monkhorst_pack
from dvfe.sampling.walkers import Walkers
from dvfe.storage.chain_record import ChainRecord
from tests.wavefunction_study import held_still, read, thermalized

CELLS = 8
NAMES = {"energy_ry": "energy_ry", "pressure_gpa": "pressure_derivative_gpa"}


def drawn_protons(snapshot, system, replicas):
    import tensorflow as tf

    from dvfe.evaluation.corrections.nuclear_size.cell_sizes import Cell
    from dvfe.networks.protons.base import BoltzmannBase
    from dvfe.sampling.boltzmann import chains_in

    base = BoltzmannBase(snapshot.architecture.is_wide, bool(system.n_helium))
    vector = base.as_vector(snapshot.weights["base"])
    cell = Cell(chains_in(base, system.composition, replicas, tf.float32), vector, vector, system)
    protons = cell.settled(np.random.default_rng(0), bool)["positions"] % system.box
    return protons[:: len(protons) // CELLS]


def measured(sampler, vectors, protons, rounds):
    """Each cell's e and P, and their corrections, `[2, CELLS]` and `[2]`.

    Opposite twists have the same energy, so half of the mesh serves.
    """
    from dvfe.evaluation.chains import Chains
    from dvfe.evaluation.corrections.electron_size import chain_structures, size_correction

    system = sampler.model.system
    twists = monkhorst_pack(system.twists)[: system.twists**3 // 2]
    walkers = Walkers.fresh(system, CELLS * len(twists), 2, seed=0)
    walkers = walkers.on_protons(protons.repeat(len(twists), 0), system, np.random.default_rng(0))
    walkers = dataclasses.replace(walkers, twists=np.tile(twists, (CELLS, 1)))
    for _ in range(12):
        walkers = thermalized(sampler, vectors, walkers, 0, 10)
    sampler.model.assign(sampler.model.vectors() | vectors)
    chains = Chains(sampler, Sampling())
    record = ChainRecord(MotionKind.FIXED, walkers, walkers.protons[:0])
    for _ in range(rounds):
        record = chains._measured(record)
    values = [record.series[x].reshape(rounds, CELLS, -1).mean(axis=(0, 2)) for x in NAMES.values()]
    # As moving protons, so that all cells count. They have no entropy, and so add no slopes.
    moving = dataclasses.replace(record, motion=MotionKind.UNIFORM, frames=protons)
    correction = size_correction(system, moving)
    structure = chain_structures(system, record)[0].mean()
    print(
        f"  N={system.n}: e {values[0].mean():.5f}, P {values[1].mean():.2f}, S {structure:.4f}, "
        f"variance per atom "
        f"{record.series['variance_ry2'].mean() / system.n:.4f}; corrections",
        *(correction[name] for name in NAMES),
    )
    return np.array(values), np.array([correction[name].value for name in NAMES])


def study(rounds, rs, kelvin, helium=0):
    snapshot, helium = read("pretrained:hydrogen" + "_helium" * bool(helium)), int(helium)
    small, large = (
        System(n=k * (16 - helium), n_helium=k * helium, rs=rs, temperature=kelvin, twists=t)
        for k, t in ((1, 4), (8, 2))
    )
    sampler, vectors = held_still(small, snapshot)
    protons = drawn_protons(snapshot, small, sampler.replicas)
    corners = small.box * np.array(list(itertools.product((0, 1), repeat=3)))
    copies = (protons[:, :, None] + corners).reshape(CELLS, -1, 3)
    alone, own = measured(sampler, vectors, protons, rounds)
    eightfold, other = measured(*held_still(large, snapshot), copies, rounds)
    for name, gaps, step in zip(NAMES, eightfold - alone, own - other, strict=True):
        miss = stratified_mean(gaps - step, np.zeros(CELLS))
        print(f"rs={rs}, {kelvin:g} K: {name} should rise by {step:.4g}, and rises {miss} more")


if __name__ == "__main__":
    load_tensorflow()
    for state in sys.argv[2:]:
        study(int(sys.argv[1]), *map(float, state.split(",")))
        sys.stdout.flush()
