"""The chains in U that run beside an evaluation's own: a large cell, and ring polymers."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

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
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import MOLECULES
from dvfe.sampling.boltzmann import chains_in
from dvfe.sampling.sampler import Sampler
from dvfe.storage.archive import under
from dvfe.storage.chain_record import SIDE_CHAINS, ChainRecord

_STREAM = 3  # beside the walkers' own, and the projection's
_SHARE = 0.5  # of the target error, so that each adds at most a quarter of its variance
_APART = 3  # a large cell whose two starts differ by so many errors settles again
_MOST_RESTARTS = 4


class _StoppedError(Exception):
    """Drops a piece of work part of the way."""


class _Piece(NamedTuple):
    """Some `work` of a random generator and a pause, which gives new samples for one `side`."""

    side: str
    work: Callable[[np.random.Generator, Pause], Samples]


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
        if any(map(has_drifted, record.sides.values())):
            found.append("stopped while the chains in U still drifted: run it again.")
        if measured_atoms(record):
            found += [
                f"in the large cell, {x}" for x in phase_warnings(_watched(record.large_cell))
            ]
        return found

    def advanced(
        self,
        record: ChainRecord,
        console: Console,
        stop: Callable[[], bool],
        save: Callable[[ChainRecord], None],
        briefly: bool = False,
    ) -> ChainRecord:
        """Until nothing is due, it is told to `stop` or, if `briefly`, each has a result."""

        def pause() -> bool:
            if stop():
                raise _StoppedError
            return False

        with contextlib.suppress(_StoppedError):
            while pieces := self._due(self.in_use(record)):
                for side, work in pieces:
                    pause()
                    if not (samples := self.in_use(record).sides[side]):
                        console.begin(f"sampling the {side.replace('_', ' ')} in U")
                    done = [x.size for _, x in sorted(samples.items())]
                    seed = [self._plan.seed, _STREAM, SIDE_CHAINS.index(side), *done]
                    changed: dict[str, Any] = {side: work(np.random.default_rng(seed), pause)}
                    save(record := dataclasses.replace(record, **changed))
                if briefly and not self._lacking(record):
                    break
        return record

    def _due(self, record: ChainRecord) -> list[_Piece]:
        """The next pieces, at most one for each side."""
        if drifting := [side for side, x in record.sides.items() if has_drifted(x)]:
            return [
                _Piece(x, partial(steadied, self._chains(x), record.sides[x])) for x in drifting
            ]
        error = _SHARE * self._plan.target_error
        pieces = self._due_in_rings(record, error) if self._has_rings else []
        if self._has_cells:
            error /= self._system.kt * units.RYDBERG_PER_HARTREE
            pieces += self._due_in_cells(record, error)
        return pieces

    def _due_in_rings(self, record: ChainRecord, error: float) -> list[_Piece]:
        """The `error` is in Ry per atom."""
        if not record.rings:
            return [_Piece("rings", partial(self._rings.settled, record.walkers.protons))]
        if "virial" in record.rings:
            terms = quantum_correction(self._system, record, "hydrogen")
            if not max(terms["free_energy_ry"].error, terms["energy_ry"].error) > error:
                return []
        return [self._batch(record, "rings")]

    def _due_in_cells(self, record: ChainRecord, error: float) -> list[_Piece]:
        """The `error` is in k_B T per atom. The ladders wait until the two starts have met."""
        cell, pooled, sampled = record.large_cell, self._plan.pooled, ["small_cell", "large_cell"]
        has_frames = len(record.frames) >= len(record.walkers.protons)
        if self._borrows and has_frames and "positions" not in record.small_cell:
            if record.small_cell.get("rounds") != record.rounds:
                return [_Piece("small_cell", partial(self._borrowed, record))]
            sampled.remove("small_cell")
        if unstarted := [x for x in sampled if not record.sides[x]]:
            return [_Piece(x, self._chains(x).settled) for x in unstarted]
        if unmeasured := [x for x in sampled if "potential" not in record.sides[x]]:
            return [self._batch(record, x) for x in unmeasured]
        if phase_warnings(_watched(cell), _APART) and cell.get("restarts", 0) < _MOST_RESTARTS:
            return [_Piece("large_cell", partial(self._large_cell.resettled, cell))]
        pieces = [self._batch(record, x) for x in self._noisy(record, sampled, error)]
        if needs_ladders(cell, error, pooled):
            ladders = _Piece("large_cell", partial(self._large_cell.with_ladders, cell))
            return [ladders, *(x for x in pieces if x.side != ladders.side)]
        return pieces

    def _noisy(self, record: ChainRecord, cells: list[str], error: float) -> list[str]:
        """Those of the `cells` whose means need more samples."""
        if not measured_atoms(record):
            return []
        if self._plan.pooled == 1:
            return cells if differences(self._system, record)[1].error > error else []
        # The small cell's noise is averaged with that of the electrons.
        allowed = {"small_cell": error * math.sqrt(self._plan.pooled), "large_cell": error}
        return [x for x in cells if cell_mean(record.sides[x], "potential").error > allowed[x]]

    def _batch(self, record: ChainRecord, side: str) -> _Piece:
        return _Piece(side, partial(self._chains(side).with_batch, record.sides[side]))

    def _borrowed(self, record: ChainRecord, random: np.random.Generator, pause: Pause) -> Samples:
        """The small cell's series at the frames of the last rounds that are stored whole."""
        shape, frames = record.walkers.protons.shape, record.frames
        frames = frames[len(frames) % shape[0] :].reshape(-1, *shape)
        series = self._small_cell.at_frames(frames, random, pause)
        return {**series, "rounds": np.array(record.rounds)}

    def _lacking(self, record: ChainRecord) -> list[str]:
        record = self.in_use(record)
        lacks = {
            "the large cell": self._has_cells and not measured_atoms(record),
            "the path integrals": self._has_rings and "virial" not in record.rings,
        }
        return [name for name, lacking in lacks.items() if lacking]

    def _chains(self, side: str) -> Any:
        if side == "rings":
            return self._rings
        return self._large_cell if side == "large_cell" else self._small_cell

    @cached_property
    def _small_cell(self) -> Cell:
        return self._cell(self._system, thrifty=False)

    @cached_property
    def _large_cell(self) -> Cell:
        return self._cell(self._large, thrifty=self._plan.pooled > 1)

    def _cell(self, system: System, thrifty: bool) -> Cell:
        base, vector = self._sampler.model.base, self._sampler.model.vectors()["base"]
        dtype = tf.as_dtype(self._sampler.precision)
        chains = chains_in(base, system.composition, self._sampler.replicas, dtype)
        return Cell(chains, vector, base.without_head_waves(vector), system, thrifty)

    @cached_property
    def _rings(self) -> PathIntegral:
        model, system, beads = self._sampler.model, self._system, bead_count(self._system)
        dtype, replicas = tf.as_dtype(self._sampler.precision), self._sampler.replicas
        key = f"rings of {beads} in U {system.composition} {dtype.name} {model.base.energy.wide}"
        rings = RingChains(model.base.potential, system.composition, beads, replicas, dtype, key)
        return PathIntegral(rings, model.vectors()["base"], system, self._plan.pooled > 1)


def _watched(cell: Samples) -> dict[str, np.ndarray]:
    return {MOLECULES: cell["molecules"], "U/kT per atom": cell["potential"]}
