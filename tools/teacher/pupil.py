"""The U that is being taught: what it learns, the frames that it visits, and its run."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tensorflow as tf

from dvfe.config.hardware import Hardware
from dvfe.config.motion import MotionKind
from dvfe.config.training import Config
from dvfe.devices.cluster import connect
from dvfe.io import folders
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.physics.composition import Composition
from dvfe.sampling.boltzmann import BoltzmannChains, starting_width
from dvfe.sampling.motion.surveyed import survey_states
from dvfe.sampling.phases import phase_starts
from dvfe.sampling.walkers import Walkers
from dvfe.storage.checkpoints import Checkpoints, read_saved_model
from dvfe.storage.live_model import take_snapshot
from dvfe.storage.training_state import TrainingState
from dvfe.training.first_weights import Sources, set_first_weights
from dvfe.training.resumption import SHIPPED
from tools.teacher.fit import Fit
from tools.teacher.frames import Frames, Round, lone_molecules

_SETTLING = 6


class Pupil:
    """With `helium` it starts from hydrogen's shipped U, which it leaves as it is."""

    def __init__(self, helium: bool) -> None:
        self._replicas = connect(Hardware(devices=1))
        config = Config.from_flags({"energy_range": "wide", "n_helium": 2 * helium})
        self._model = DensityMatrix(config.system, config.architecture, MotionKind.SURVEYED)
        if helium:
            hydrogen = Sources(energy=read_saved_model(Path(SHIPPED["wide"])))
            set_first_weights(self._model, config.start, hydrogen)
        self._base, self._vectors = self._model.base, self._model.vectors()

    def learn(self, rounds: Sequence[Frames], steps: int) -> str:
        """Fits U afresh, and returns a report of its errors."""
        base, fit = self._base, Fit(self._base.energy)
        rounds = rounds if base.energy.helium else [*rounds, lone_molecules()]
        taught = base.energy.by_name(fit.train(rounds, steps))
        self._vectors["base"] = base.as_vector(base.by_name(self._vectors["base"]) | taught)
        return fit.report(rounds)

    def frames(self, plan: Round, seed: int) -> Frames:
        n, random = plan.atoms, np.random.default_rng(seed)
        states = survey_states(plan.frames, plan.rs_quantiles)
        states = states._replace(kt=states.kt * plan.heat)
        if plan.packing:
            packed = [plan.packing(n, rs, random) for rs in states.rs]
            return Frames.unlabelled(states.rs, np.array(packed))
        composition = Composition.of(hydrogen=n - plan.helium, helium=plan.helium)
        chains = BoltzmannChains(self._base.potential, composition, self._replicas, tf.float32)
        box, width = composition.box(states.rs), starting_width(n, states.kt)
        protons = phase_starts(composition, box, states.rs > 1.5, random)
        for _ in range(_SETTLING):
            progress, width = chains.settle(self._vectors["base"], protons, states, width, random)
            protons = self._replicas.fetched(progress.positions)
        return Frames.unlabelled(states.rs, protons % box[:, None, None], plan.helium)

    def write_run(self, workdir: Path) -> None:
        """A survey at step 0, whose ψ is untrained."""
        walkers = Walkers.fresh(self._model.system, 64, 2, seed=0)
        snapshot = take_snapshot(self._model, TrainingState.start(self._vectors, walkers))
        with folders.claimed(workdir, "run"):
            Checkpoints(workdir, print).save(snapshot, keep=2)
