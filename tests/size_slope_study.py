"""Measures how the bulk's f differs between two sizes of cell, as the temperature changes.

    python -m tests.size_slope_study MODEL ROUNDS KELVIN...

Cells of 16 and of 54 atoms share the ψ and the U of MODEL, at its density, with no flow and no
further training. Their bulk values then differ only in ⟨E - U⟩ and in the electrons' size. The
slope of that difference in T is the difference of their entropies, free of any training's noise.
A temperature takes minutes, which is why pytest does not collect this.
"""

import dataclasses
import sys

import numpy as np

from dvfe.config.architecture import Architecture
from dvfe.config.evaluation import Sampling
from dvfe.config.hardware import Hardware
from dvfe.devices.startup import load_tensorflow
from dvfe.io.console import Console
from dvfe.physics import units
from dvfe.physics.statistics import Estimate
from dvfe.physics.thermodynamics import ENERGY_PARTS, observables
from dvfe.sampling.walkers import Walkers
from dvfe.storage.chain_record import ChainRecord
from tests.wavefunction_study import read

SIZES = 16, 54


def beyond_u(snapshot, system, rounds, replicas):
    """⟨E - U⟩ plus the electrons' size, in Ry per atom."""
    from dvfe.evaluation.chains import Chains
    from dvfe.evaluation.corrections.electron_size import size_correction
    from dvfe.evaluation.estimates import chain_estimates, chain_strata
    from dvfe.networks.density_matrix import DensityMatrix
    from dvfe.sampling.sampler import Sampler

    flags = snapshot.architecture.as_flags() | {"plane_waves": 0}
    model = DensityMatrix(system, Architecture.for_electrons(system.n, flags))
    weights = {**snapshot.weights, "base": {**snapshot.weights["base"], "log_z": np.zeros(())}}
    vectors = {name: model.networks[name].as_vector(weights[name]) for name in model.networks}
    vectors["flow"] *= 0
    model.assign(vectors)
    sampler = Sampler(model, replicas)
    walkers = sampler.motion.restart(vectors, Walkers.fresh(system, 64, 2, 0), Console(True), bool)
    for _ in range(5):
        walkers = replicas.fetched(sampler.thermalized(sampler.placed(vectors), walkers, 8, 10))
    chains, record = (
        Chains(sampler, Sampling()),
        ChainRecord(model.motion, walkers, walkers.protons[:0]),
    )
    for _ in range(rounds):
        record = chains._measured(record)
    cell = chain_estimates(record.series, chain_strata(system, record))
    uniform = np.array(-3 * system.n * np.log(system.box))
    ideal = observables(system, dict.fromkeys(ENERGY_PARTS, 0.0), uniform)["free_energy_ry"]
    (value, error), size = cell["free_energy_ry"], size_correction(system, record)
    total = Estimate(
        value - ideal + size["free_energy_ry"].value, np.hypot(error, size["free_energy_ry"].error)
    )
    print(
        f"N={system.n}, {system.temperature:g} K: {total} Ry with {cell['molecular_fraction']} "
        f"bonded; size correction of f {size['free_energy_ry']}, of s {size['entropy_kb']}",
        flush=True,
    )
    return total


def study(snapshot, rounds, kelvins):
    from dvfe.devices.cluster import connect

    replicas, sides = connect(Hardware()), []
    for n in SIZES:
        systems = (dataclasses.replace(snapshot.system, n=n, temperature=x) for x in kelvins)
        longer = round(rounds * max(SIZES) / n)
        sides.append(np.array([beyond_u(snapshot, x, longer, replicas) for x in systems]))
    gaps, errors = sides[1][:, 0] - sides[0][:, 0], np.hypot(sides[0][:, 1], sides[1][:, 1])
    kt = np.array(kelvins) / units.KELVIN_PER_HARTREE * units.RYDBERG_PER_HARTREE
    (slope, _), covariance = np.polyfit(kt, gaps, 1, w=1 / errors, cov="unscaled")
    print("The larger cell's f is higher by", *map(Estimate, gaps, errors), "Ry,")
    print(f"and so its s by {Estimate(-slope, covariance[0, 0] ** 0.5)} k_B.")


if __name__ == "__main__":
    load_tensorflow()
    study(read(sys.argv[1]), int(sys.argv[2]), [float(x) for x in sys.argv[3:]])
