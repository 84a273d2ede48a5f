"""The chains in U that run beside an evaluation's own: a large cell, and ring polymers."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.config.evaluation import Sampling
from dvfe.config.motion import MotionKind
from dvfe.evaluation.cautions import phase_warnings
from dvfe.evaluation.corrections.nuclear_size import (
    cell_mean,
    differences,
    is_borrowed,
    measured_atoms,
)
from dvfe.evaluation.corrections.nuclear_size.cell_sizes import (
    Cell,
    Samples,
    has_drifted,
    needs_ladders,
    steadied,
)
from dvfe.evaluation.corrections.quantum import quantum_correction
from dvfe.evaluation.corrections.quantum.path_integral import PathIntegral, bead_count
from dvfe.evaluation.corrections.quantum.ring_polymers import RingChains
from dvfe.io.console import Console
from dvfe.io.signals import Pause
from dvfe.physics import units
from dvfe.physics.thermodynamics import MOLECULES
from dvfe.sampling.boltzmann import chains_in
from dvfe.sampling.sampler import Sampler
from dvfe.storage.archive import under
from dvfe.storage.chain_record import SIDE_CHAINS, ChainRecord

_STREAM = 3  # beside the walkers' own, and the projection's
_SHARE = 0.5  # of the target error, so that each adds at most a quarter of its variance
_APART, _MOST_RESTARTS = (
    3,
    4,
)  # a large cell whose two starts differ by so many errors settles again


class _StoppedError(Exception):
    """Drops a piece of work part of the way."""


class SideChains:
    """Their work comes in pieces, each of which maps one `ChainRecord` to the next."""

    def __init__(self, sampler: Sampler, plan: Sampling) -> None:
        self._sampler, self._plan, self._system = sampler, plan, sampler.model.system
        learned = sampler.model.motion is MotionKind.LEARNED
        self._large = self._system.enlarged(plan.large_cell)
        self._has_cells = learned and min(plan.large_cell, self._large.n) > self._system.n
        self._has_rings = learned and plan.path_integrals
        # Without a flow, the evaluation's own chains are in U. As the small cell, their noise
        # cancels in the bulk.
        self._borrows = self._has_cells and plan.pooled > 1
        self._borrows = self._borrows and not np.any(sampler.model.vectors()["flow"])
        self._samplers: dict[str, Any] = {}

    def with_own_cell(self, record: ChainRecord) -> ChainRecord:
        """With the stored large cell of the plan's size, if any. Those of other sizes are kept."""
        if not self._has_cells:
            return record
        cells = dict(record.other_cells)
        if present := record.large_cell:
            cells |= {f"{present['positions'].shape[1]}/{name}": x for name, x in present.items()}
        own = under(str(self._large.n), cells)
        others = {name: x for name, x in cells.items() if not name.startswith(f"{self._large.n}/")}
        return dataclasses.replace(record, large_cell=own, other_cells=others)

    def in_use(self, record: ChainRecord) -> ChainRecord:
        """Without the stored ones that the plan does not ask for."""
        unused: dict[str, Any] = {} if self._has_rings else {"rings": {}}
        if not self._has_cells:
            unused["large_cell"] = {}
        if not self._borrows and is_borrowed(record):
            unused["small_cell"] = {}
        return dataclasses.replace(record, **unused)

    def warnings(self, record: ChainRecord) -> list[str]:
        record, found = self.in_use(record), []
        if names := self._lacking(record):
            found.append(
                f"stopped before {' and '.join(names)}, for which a formula with a larger error "
                "stands in: run it again."
            )
        if any(has_drifted(getattr(record, name)) for name in SIDE_CHAINS):
            found.append("stopped while the chains in U still drifted: run it again.")
        if measured_atoms(record):
            found += [
                f"in the large cell, {x}" for x in phase_warnings(_watched(record.large_cell))
            ]
        return found

    def due(self, record: ChainRecord) -> list[tuple[str, str]]:
        """The next pieces: each names a field of the record, and the method that extends it."""
        record, pieces = self.in_use(record), []
        if drifting := [x for x in SIDE_CHAINS if has_drifted(getattr(record, x))]:
            return [(name, "steadied") for name in drifting]
        error = _SHARE * self._plan.target_error
        if self._has_rings:
            errors = [math.inf]
            if "virial" in record.rings:
                terms = quantum_correction(self._system, record, "hydrogen")
                errors = [terms[name].error for name in ("free_energy_ry", "energy_ry")]
            pieces += [("rings", "with_batch")] * (max(errors) > error)
        if self._has_cells:
            pieces += self._due_in_cells(
                record, error / self._system.kt / units.RYDBERG_PER_HARTREE
            )
        return pieces

    def advanced(
        self,
        record: ChainRecord,
        console: Console,
        stop: Callable[[], bool],
        save: Callable[[ChainRecord], None],
        briefly: bool = False,
    ) -> ChainRecord:
        """Until nothing is `due`, it is told to `stop` or, if `briefly`, each has a result."""

        def pause() -> bool:
            if stop():
                raise _StoppedError
            return False

        def with_piece(name: str, work: Callable[..., Samples], *start: Any) -> ChainRecord:
            done = [x.size for _, x in sorted(getattr(self.in_use(record), name).items())]
            seed = [self._plan.seed, _STREAM, SIDE_CHAINS.index(name), *done]
            pause()
            changed: dict[str, Any] = {name: work(*start, np.random.default_rng(seed), pause)}
            save(result := dataclasses.replace(record, **changed))
            return result

        try:
            while pieces := self.due(record):
                for name, method in pieces:
                    sampler = self._sampler_of(name)
                    if method == "at_frames":
                        record = with_piece(name, self._borrowed, record)
                        continue
                    if method == "steadied":
                        record = with_piece(name, steadied, sampler, getattr(record, name))
                        continue
                    if not getattr(self.in_use(record), name):
                        console.begin(f"sampling the {name.replace('_', ' ')} in U")
                        start = [record.walkers.protons] if name == "rings" else []
                        record = with_piece(name, sampler.settled, *start)
                    record = with_piece(name, getattr(sampler, method), getattr(record, name))
                if briefly and not self._lacking(record):
                    break
        except _StoppedError:
            pass
        return record

    def _borrowed(self, record: ChainRecord, random: np.random.Generator, pause: Pause) -> Samples:
        """The small cell's series at the frames of the last rounds that are stored whole."""
        shape, frames = record.walkers.protons.shape, record.frames
        frames = frames[len(frames) % shape[0] :].reshape(-1, *shape)
        series = self._sampler_of("small_cell").at_frames(frames, random, pause)
        return {**series, "rounds": np.array(record.rounds)}

    def _lacking(self, record: ChainRecord) -> list[str]:
        record = self.in_use(record)
        lacks = {
            "the large cell": self._has_cells and not measured_atoms(record),
            "the path integrals": self._has_rings and "virial" not in record.rings,
        }
        return [name for name, lacking in lacks.items() if lacking]

    def _due_in_cells(self, record: ChainRecord, error: float) -> list[tuple[str, str]]:
        """The `error` is in k_B T per atom. The ladders wait until the two starts have met."""
        cell, pooled, sampled = record.large_cell, self._plan.pooled, ["small_cell", "large_cell"]
        has_frames = len(record.frames) >= len(record.walkers.protons)
        if self._borrows and has_frames and "positions" not in record.small_cell:
            if record.small_cell.get("rounds") != record.rounds:
                return [("small_cell", "at_frames")]
            sampled.remove("small_cell")
        batches = [(x, "with_batch") for x in sampled]
        if lacking := [x for x in batches if "potential" not in getattr(record, x[0])]:
            return lacking
        if phase_warnings(_watched(cell), _APART) and cell.get("restarts", 0) < _MOST_RESTARTS:
            return [("large_cell", "resettled")]
        ladders = [("large_cell", "with_ladders")] * needs_ladders(cell, error, pooled)
        if not measured_atoms(record):
            return ladders
        if pooled == 1:
            return ladders + batches * (differences(self._system, record)[1].error > error)
        # The small cell's noise is averaged with that of the electrons.
        allowed = {"small_cell": error * math.sqrt(pooled), "large_cell": error}
        errors = {x: cell_mean(getattr(record, x), "potential").error for x in sampled}
        return ladders + [(x, "with_batch") for x in sampled if errors[x] > allowed[x]]

    def _sampler_of(self, name: str) -> Any:
        if name in self._samplers:
            return self._samplers[name]
        model, replicas, system = self._sampler.model, self._sampler.replicas, self._system
        vector, dtype = model.vectors()["base"], tf.as_dtype(self._sampler.precision)
        if name == "rings":
            beads = bead_count(system)
            key = (
                f"rings of {beads} in U {system.composition} {dtype.name} {model.base.energy.wide}"
            )
            rings = RingChains(
                model.base.potential, system.composition, beads, replicas, dtype, key
            )
            integral = PathIntegral(rings, vector, system, self._plan.pooled > 1)
            return self._samplers.setdefault(name, integral)
        system = self._large if name == "large_cell" else system
        chains = chains_in(model.base, system.composition, replicas, dtype)
        plain = model.base.without_head_waves(vector)
        thrifty = self._plan.pooled > 1 and name == "large_cell"
        return self._samplers.setdefault(name, Cell(chains, vector, plain, system, thrifty))


def _watched(cell: Samples) -> dict[str, np.ndarray]:
    return {MOLECULES: cell["molecules"], "U/kT per atom": cell["potential"]}
