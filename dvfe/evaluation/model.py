"""A trained model, as the Python API sees it."""

import functools
import os
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import tensorflow as tf

from dvfe.config.evaluation import Sampling
from dvfe.config.hardware import Hardware
from dvfe.config.labelling import Labelling
from dvfe.config.motion import MotionKind
from dvfe.devices.cluster import connect
from dvfe.errors import InputError
from dvfe.evaluation.outcome import Evaluation
from dvfe.evaluation.procedure import evaluate
from dvfe.io.console import Console
from dvfe.io.signals import Stopper
from dvfe.labelling.frames import Frame
from dvfe.labelling.labeller import Labeller
from dvfe.networks.protons.density import ProtonDensity
from dvfe.physics.system import System
from dvfe.sampling.draws import proton_draws
from dvfe.sampling.electrons.excitations import with_occupations
from dvfe.sampling.sampler import Sampler
from dvfe.storage.frozen_model import FrozenModel
from dvfe.storage.live_model import restore_model
from dvfe.storage.saved_model import signatures


class Forces(NamedTuple):
    """Forces and their standard errors, in hartree/bohr."""

    value: np.ndarray
    error: np.ndarray


class Model:
    """A SavedModel with frozen weights; see `dvfe.load`.

    Positions are `[B, N, 3]` in bohr, with any helium last among the nuclei. Twists are `[B, 3]`
    in units of 2π/L, and energies are totals for the cell in hartree. Thermal electrons may be
    given `occupations` `[B, 2, K]`, which are 1 for the levels that each spin fills and else 0.
    Without them, ψ is the ground state.
    """

    def __init__(self, path: str | os.PathLike[str], **hardware: Any) -> None:
        self._frozen = FrozenModel.read(Path(path))
        self._snapshot = self._frozen.snapshot
        self._hardware = Hardware(**hardware)
        replicas = connect(self._hardware)
        self._model = restore_model(self._snapshot)
        self._samplers = {self._hardware: Sampler(self._model, replicas, self._hardware.precision)}

    @property
    def system(self) -> System:
        """Has `n`, `n_helium`, `rs`, `temperature`, `twists` and `box`, the cell's side in bohr."""
        return self._snapshot.system

    def samples(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The protons, electrons and twists of the walkers stored with the model."""
        protons, electrons, twists = self._snapshot.walkers.samples()
        return protons, electrons.copy(), twists

    def log_prob(self, protons: npt.ArrayLike) -> np.ndarray:
        """ln p, `[B]`, with p in bohr^(-3N)."""
        self._require_density()
        return self._call("log_prob", protons=protons)["log_prob"]

    def log_psi(
        self,
        protons: npt.ArrayLike,
        electrons: npt.ArrayLike,
        twist: npt.ArrayLike,
        occupations: npt.ArrayLike | None = None,
    ) -> np.ndarray:
        """Complex ln ψ, `[B]`. ψ is not normalised."""
        parts = self._of_state("log_psi", protons, electrons, twist, occupations)
        return parts["log_abs"] + 1j * parts["phase"]

    def local_energy(
        self,
        protons: npt.ArrayLike,
        electrons: npt.ArrayLike,
        twist: npt.ArrayLike,
        occupations: npt.ArrayLike | None = None,
    ) -> dict[str, np.ndarray]:
        """`kinetic` (its real part), `v_pp`, `v_ep`, `v_ee` and `total`, each `[B]`."""
        return self._of_state("local_energy", protons, electrons, twist, occupations)

    def occupations(self) -> np.ndarray:
        """Those of the `samples` of thermal electrons, `[B, 2, K]`."""
        self._require_thermal()
        walkers = self._snapshot.walkers
        filled = np.asarray(with_occupations(walkers, self._model).occupations)
        return filled.repeat(walkers.electrons.shape[1], axis=0)

    def levels(self, protons: npt.ArrayLike, twist: npt.ArrayLike) -> np.ndarray:
        """The K levels that thermal electrons fill, `[B, K]`, in hartree and up to a constant."""
        self._require_thermal()
        return self._call("levels", protons=protons, twist=twist)["levels"]

    def proton_distribution(self) -> Any:
        """p as a TensorFlow Probability distribution, with the flow as its bijector.

        Its `sample` runs Markov chains from the stored walkers.
        """
        density = self._require_density()
        weights = [tf.constant(x) for x in density.parameters(self._model.vectors())]
        draw = proton_draws(self._model, weights, self._snapshot.walkers, self._hardware.precision)
        return density.distribution(*weights, draw=draw)

    def evaluate(
        self, output: str | os.PathLike[str] | None = None, verbose: bool = False, **settings: Any
    ) -> Evaluation:
        """Samples the model. `settings` are the evaluate command's flags, such as `target_error`.

        If `output` is given, that folder gets the command's files, and chains in it go on.
        """
        plan, hardware = self._plan(settings)
        folder = None if output is None else Path(output)
        return evaluate(
            self._frozen, self._sampler(hardware), plan, folder, verbose, time.monotonic()
        )

    def forces(self, protons: npt.ArrayLike | None = None, **settings: Any) -> Forces:
        """The twist-averaged forces on nuclei `[N, 3]` or `[B, N, 3]`, by default the fixed ones.

        `settings` are `target_force_error`, `target_error`, `max_minutes`, `seed` and `twists`, as
        for the label command. A frame that the time does not reach has NaN. The errors hold the
        scatter of the twists, and what the command would warn of is a `UserWarning`.
        """
        _check_known("forces", settings, Labelling().as_flags())
        plan, snapshot = Labelling.from_flags(settings), self._snapshot
        if protons is None and snapshot.motion is not MotionKind.FIXED:
            raise InputError("this model's protons move: give the `protons` to find the forces on.")
        nuclei = np.asarray(snapshot.walkers.protons[0] if protons is None else protons, float)
        row = (self.system.n, 3)
        if nuclei.ndim > 3 or nuclei.shape[-2:] != row or not np.isfinite(nuclei).all():
            raise InputError(
                f"protons has the shape {nuclei.shape}: give finite positions, "
                f"[{row[0]}, 3] or [B, {row[0]}, 3]."
            )
        replicas, precision = self._samplers[self._hardware].replicas, self._hardware.precision
        stopper = Stopper(plan.max_minutes, replicas.any, time.monotonic())
        labeller = Labeller(snapshot, plan, replicas, precision, Console(quiet=True), stopper)
        labels = labeller.run([Frame.in_cell(self.system, x) for x in nuclei.reshape(-1, *row)])
        for warning in labeller.warnings(labels):
            warnings.warn(warning, stacklevel=2)
        pairs = [(x.forces, x.errors) if x else np.full((2, *row), np.nan) for x in labels]
        return Forces(*np.reshape(pairs, (-1, 2, *row)).swapaxes(0, 1).reshape(2, *nuclei.shape))

    def _plan(self, settings: Mapping[str, Any]) -> tuple[Sampling, Hardware]:
        known = Sampling().as_flags() | self._hardware.as_flags()
        _check_known("evaluate", settings, known)
        return Sampling.from_flags(settings), Hardware.from_flags({**known, **settings})

    def _sampler(self, hardware: Hardware) -> Sampler:
        if hardware not in self._samplers:
            own = self._samplers[self._hardware].replicas
            replicas = own if hardware.devices == self._hardware.devices else connect(hardware)
            self._samplers[hardware] = Sampler(self._model, replicas, hardware.precision)
        return self._samplers[hardware]

    @functools.cached_property
    def _signatures(self) -> dict[str, Any]:
        return signatures(self._model, tf.Module())

    def _of_state(self, name: str, *sample: Any) -> dict[str, np.ndarray]:
        inputs = dict(zip(("protons", "electrons", "twist"), sample, strict=False))
        if (occupations := sample[-1]) is None:
            return self._call(name, **inputs)
        self._require_thermal()
        filled, count = np.atleast_1d(np.asarray(occupations, float)), self.system.electrons // 2
        if not np.isin(filled, (0, 1)).all() or np.any(filled.sum(axis=-1) != count):
            raise InputError(f"occupations must be 0 or 1, and fill {count} levels of each spin.")
        return self._call(f"excited_{name}", **inputs, occupations=filled)

    def _call(self, name: str, **inputs: npt.ArrayLike) -> dict[str, np.ndarray]:
        arrays = {key: np.asarray(x, float) for key, x in inputs.items()}
        rows = {
            "protons": (self.system.n, 3),
            "electrons": (self.system.electrons, 3),
            "twist": (3,),
            "occupations": (2, self._model.architecture.plane_waves),
        }
        for key, array in arrays.items():
            row = rows[key]
            if array.shape != (*arrays["protons"].shape[:1], *row):
                raise InputError(
                    f"{key} has the shape {array.shape}: give [B, {', '.join(map(str, row))}], "
                    "with the same B for all arguments."
                )
        return {key: x.numpy() for key, x in self._signatures[name](**arrays).items()}

    def _require_thermal(self) -> None:
        if not self._model.architecture.is_thermal:
            raise InputError(
                "this model's electrons are in their ground state, so it has no occupations or "
                "levels: train a run with --electrons=thermal."
            )

    def _require_density(self) -> ProtonDensity:
        if not self._model.motion.has_density:
            raise InputError("this model's protons are fixed, so it has no proton distribution.")
        return self._model.density


def _check_known(method: str, settings: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    if unknown := settings.keys() - known.keys():
        raise InputError(
            f"{method} has no setting {', '.join(sorted(unknown))}: choose from {', '.join(known)}."
        )
