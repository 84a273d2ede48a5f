"""A survey's ψ and U as a model of one state, whose flow is the identity."""

import dataclasses
import math

import numpy as np
import tensorflow as tf

from dvfe.config.motion import MotionKind
from dvfe.devices.trees import Rows
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.protons.base import LOG_Z
from dvfe.networks.protons.energy import SPIN
from dvfe.physics.statistics import Estimate
from dvfe.physics.system import System
from dvfe.sampling.boltzmann import starting_width
from dvfe.sampling.head_regression import entropy_slopes, fitted_head
from dvfe.sampling.motion.in_energy import InEnergy
from dvfe.sampling.portable import Parameters
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from dvfe.storage.chain_record import ChainRecord
from dvfe.storage.frozen_model import FrozenModel


def placed(survey: FrozenModel, system: System, seed: int) -> FrozenModel:
    """Its ln Z is not known yet, and its walkers are new. No log belongs to this state."""
    source, form = survey.snapshot, survey.snapshot.architecture
    flow = DensityMatrix(system, form).networks["flow"]
    base = {**source.weights["base"], LOG_Z: np.array(0.0)}
    if form.is_wide:
        base[SPIN] = np.array(-system.kt)
    identity = flow.by_name(np.zeros_like(flow.vector()))
    walkers = Walkers.fresh(system, len(source.walkers.protons), 1, seed)
    snapshot = dataclasses.replace(
        source,
        system=system,
        motion=MotionKind.LEARNED,
        weights={**source.weights, "base": base, "flow": identity},
        directions={**source.directions, "flow": identity},
        walkers=dataclasses.replace(walkers, proton_width=starting_width(system.n, system.kt)),
        bracket={"log_z": Estimate(0.0, math.inf)},
    )
    return FrozenModel(snapshot, {"step": np.empty(0)}, survey.flags, source.fingerprint())


def inherited_entropy_noise(model: FrozenModel, sampler: Sampler, record: ChainRecord) -> float:
    """The error that a survey's fit of U leaves in s at this state, in k_B; else infinity."""
    sums, motion, vectors = model.snapshot.regression, sampler.motion, sampler.model.vectors()
    if not (model.survey and sums and isinstance(motion, InEnergy)):
        return math.inf
    head, atoms = sampler.model.base.places()[0], sampler.model.system.n

    def slopes(at: Parameters, frames: tf.Tensor) -> tf.Tensor:
        vector, count = at.vectors["base"], frames.shape[0]
        headless, features = motion.energy_terms(vector, frames, motion.states(at, count))
        energies = headless + tf.linalg.matvec(features, tf.gather(vector, head))
        return entropy_slopes(energies, features, tf.ones(count, tf.bool), atoms, at.kt)

    frames = Rows(record.frames[len(record.frames) % sampler.replicas.count :])
    direction = sampler.program("entropy slopes", slopes).fetched(sampler.placed(vectors), frames)
    return math.sqrt(fitted_head(sums, direction[:, None]).covariance[0, 0])
