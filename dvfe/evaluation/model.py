"""A trained model, as the Python API and the evaluate command see it."""

import contextlib
import dataclasses
import functools
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import tensorflow as tf

from dvfe.config.evaluation import Sampling
from dvfe.config.hardware import Hardware
from dvfe.devices.cluster import connect
from dvfe.errors import InputError
from dvfe.evaluation.chains import evaluate
from dvfe.evaluation.estimates import Evaluation
from dvfe.evaluation.report import write_report
from dvfe.io import folders
from dvfe.io.console import Console, table
from dvfe.io.signals import Stopper
from dvfe.physics.system import System
from dvfe.protons.density import ProtonDensity
from dvfe.sampling.sampler import Sampler
from dvfe.storage.checkpoints import MODEL_METRICS, read_saved_model
from dvfe.storage.live_model import restore_model
from dvfe.storage.metrics import read_metrics
from dvfe.storage.saved_model import signatures


class Model:
    """A SavedModel with frozen weights; see `dvfe.load`.

    Positions are `[B, N, 3]` in bohr, twists `[B, 3]` in units of 2π/L, and energies are totals
    for the cell in hartree.
    """

    def __init__(self, path: str | os.PathLike[str], **hardware: Any) -> None:
        self._snapshot = read_saved_model(Path(path))
        log = Path(path) / MODEL_METRICS  # shipped weights have none
        self._history = read_metrics(log) if log.is_file() else {"step": np.empty(0)}
        self._hardware = Hardware(**hardware)
        replicas = connect(self._hardware)
        self._sampler = Sampler(restore_model(self._snapshot), replicas, self._hardware.precision)

    @property
    def system(self) -> System:
        """Has `n`, `rs`, `temperature`, `twists` and `box`, the cell's side in bohr."""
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
        self, protons: npt.ArrayLike, electrons: npt.ArrayLike, twist: npt.ArrayLike
    ) -> np.ndarray:
        """Complex ln ψ, `[B]`. ψ is not normalised."""
        parts = self._call("log_psi", protons=protons, electrons=electrons, twist=twist)
        return parts["log_abs"] + 1j * parts["phase"]

    def local_energy(
        self, protons: npt.ArrayLike, electrons: npt.ArrayLike, twist: npt.ArrayLike
    ) -> dict[str, np.ndarray]:
        """`kinetic` (its real part), `v_pp`, `v_ep`, `v_ee` and `total`, each `[B]`."""
        return self._call("local_energy", protons=protons, electrons=electrons, twist=twist)

    def proton_distribution(self) -> Any:
        """p as a TensorFlow Probability distribution, with the flow as its bijector."""
        density = self._require_density()
        return density.distribution(density.flow.vector())

    def evaluate(
        self, output: str | os.PathLike[str] | None = None, verbose: bool = False, **settings: Any
    ) -> Evaluation:
        """Samples the model. `settings` are the evaluate command's flags, such as `target_error`.

        If `output` is given, that folder gets the command's files.
        """
        plan, replicas = Sampling(**settings), self._sampler.replicas
        console = Console(quiet=not (verbose and replicas.is_chief))
        stopper = Stopper(plan.max_minutes, replicas.any, time.monotonic())
        folder = Path(output) if output is not None and replicas.is_chief else None
        with folders.claimed(folder, "evaluation") if folder else contextlib.nullcontext():
            with stopper.catching_signals():
                evaluation = evaluate(self._sampler, self._snapshot.walkers, plan, console, stopper)
            console.say(table(evaluation.results))
            for warning in evaluation.warnings:
                console.warn(warning)
            if folder:
                used = {**dataclasses.asdict(plan), "precision": self._hardware.precision}
                used["step"] = self._snapshot.step
                write_report(evaluation, folder, self._snapshot.lattice, self._history, used)
                console.say(f"Wrote results.json, tables and figures to {folder}.")
        if stopper.signalled():  # also where the other workers wait for the chief
            raise stopper.interruption(f"stopped after {evaluation.sampling['rounds']} rounds.")
        return evaluation

    @functools.cached_property
    def _signatures(self) -> dict[str, Any]:
        return signatures(self._sampler.model, tf.Module())

    def _call(self, name: str, **inputs: npt.ArrayLike) -> dict[str, np.ndarray]:
        arrays = {key: np.asarray(x, float) for key, x in inputs.items()}
        for key, array in arrays.items():
            row = (3,) if key == "twist" else (self.system.n, 3)
            if array.shape != (*arrays["protons"].shape[:1], *row):
                raise InputError(
                    f"{key} has the shape {array.shape}: give [B, {', '.join(map(str, row))}], "
                    "with the same B for all arguments."
                )
        return {key: x.numpy() for key, x in self._signatures[name](**arrays).items()}

    def _require_density(self) -> ProtonDensity:
        if self._sampler.model.protons is None:
            raise InputError("this model's protons are fixed, so it has no proton distribution.")
        return self._sampler.model.protons
