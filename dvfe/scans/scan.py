"""Trains and evaluates a grid of densities and temperatures.

Any number of processes may scan one folder. Each locks a point while it works on it, and skips
those that are locked. Training and evaluation run in a child process, so that no failure of
theirs ends the scan.
"""

import concurrent.futures
import contextlib
import math
import threading
import time
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dvfe.config.architecture import ANSATZES
from dvfe.config.density import composition_of
from dvfe.config.eos import Grid
from dvfe.config.training import Config, stored_flags
from dvfe.errors import BusyError, DvfeError, InputError
from dvfe.io import figures, folders, machine, state_tables
from dvfe.io.children import Children
from dvfe.io.console import Console, summary_line
from dvfe.io.csv_files import read_cells, table_bytes
from dvfe.io.signals import Stopper
from dvfe.physics.statistics import Estimate
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import HEADLINE
from dvfe.scans import plots
from dvfe.scans.scan_points import Goal, Point, finished_points
from dvfe.scans.surveys import Survey, surveys_of
from dvfe.training.resumption import MIXTURES, SHIPPED, resolve

_WAIT_SECONDS = 0.5
_MOST_POINTS = 2000


class Scan:
    """Checks all of `flags` on construction, so that a mistake costs no training."""

    def __init__(self, flags: Mapping[str, Any], console: Console) -> None:
        self._grid, self._console = Grid.from_flags(flags), console
        self._workdir = Path(self._grid.workdir)
        self._flags = {k: v for k, v in flags.items() if k not in self._grid.as_flags()}
        self._stopper, self._children = Stopper(0, bool, time.monotonic()), Children()
        self._choosing = threading.Lock()
        if flags.get("protons"):
            raise InputError("a scan needs moving protons: leave out --protons.")
        folders.check_available(self._workdir, "scan")
        _check_size(self._grid)
        states = self._grid.states(composition_of(flags))
        self._points = [Point(self._workdir, *state) for state in states]
        everywhere = dict.fromkeys([*self._points, *finished_points(self._workdir)])
        alone = {point: _if_it_serves_every_state(self._own_flags(point)) for point in everywhere}
        self._starts_alone = all(alone.values())
        configs = [alone[p] or resolve(self._training_flags(p)) for p in self._points]
        self._steps = max(config.run.steps for config in configs)
        self._shared = self._sharing(dict(zip(self._points, configs, strict=True)))
        self._surveys: dict[Point, Survey] = {}
        self._failures: dict[Survey, str] = {}
        self._check_same_cell(configs[0].system)

    def run(self) -> None:
        """Raises `DvfeError` at the end if a point has failed."""
        remaining = [point for point in self._points if not self._is_done(point)]
        count = max(1, min(self._grid.processes, len(remaining)))
        _check_memory(count)
        names = " ".join(point.name for point in remaining)
        self._console.say(f"{len(remaining)} of {len(self._points)} points to do. {names}".strip())
        if self._flags.get("dry_run"):
            return
        folders.mark(self._workdir, "scan")
        self._surveys = surveys_of(self._workdir, self._shared)
        signals, children = self._stopper.catching_signals(), contextlib.closing(self._children)
        pool = concurrent.futures.ThreadPoolExecutor(count)
        with self._console.never_silent(), signals, children, pool:
            others = [pool.submit(self._work_through, remaining) for _ in range(count - 1)]
            self._work_through(remaining)
            for other in others:
                other.result()
        self._write_table()
        self._report()

    def _work_through(self, remaining: list[Point]) -> None:
        """Takes points from a list that other threads share. An error leaves them none."""
        try:
            while point := self._next_of(remaining):
                with contextlib.suppress(BusyError), folders.claimed(point.folder, "point"):
                    if not self._is_done(point):
                        self._work_on(point)
                        self._write_table()
        finally:
            with self._choosing:
                remaining.clear()

    def _next_of(self, remaining: list[Point]) -> Point | None:
        with self._choosing:
            trained = self._trained_points()
            if point := min(remaining, key=lambda x: self._remoteness(x, trained), default=None):
                remaining.remove(point)
            return point

    def _is_done(self, point: Point) -> bool:
        reached = point.reached()
        return reached is not None and reached.meets(self._goal(point)) and not point.is_outdated()

    def _goal(self, point: Point) -> Goal:
        grid, steps, loose = self._grid, self._steps, 1.0
        if point in self._shared:
            steps, loose = grid.shared_steps, math.sqrt(grid.pooled)
        return Goal(
            steps, loose * grid.target_error, grid.isotope, loose * grid.target_pressure_error
        )

    def _sharing(self, configs: Mapping[Point, Config]) -> dict[Point, str]:
        """The `--energy_range` of each point that takes a survey's model, and has no run."""
        if not self._grid.shared_steps:
            return {}
        forms = {point: config.architecture for point, config in configs.items()}
        if not all(x.has_energy and ANSATZES[x.ansatz].shipped for x in forms.values()):
            raise InputError(
                "only the default networks serve many states: leave out --shared_steps, or "
                "--ansatz and --proton_base."
            )
        return {
            point: form.energy_range
            for point, form in forms.items()
            if not (form.is_thermal or stored_flags(point.model.parent))
        }

    def _trained_points(self) -> list[Point]:
        return [point for point in finished_points(self._workdir) if point.model.is_dir()]

    def _remoteness(self, point: Point, trained: Sequence[Point]) -> float:
        """From the nearest finished point or, while there is none, from the grid's middle."""
        if neighbour := _neighbour(point, trained):
            return point.distance(neighbour.rs, neighbour.temperature)
        return point.distance(*np.median([(p.rs, p.temperature) for p in self._points], axis=0))

    def _own_flags(self, point: Point) -> dict[str, Any]:
        own = dict(rs=point.rs, temperature=point.temperature, workdir=str(point.model.parent))
        return self._flags_of(point.name, own)

    def _flags_of(self, name: str, own: Mapping[str, Any]) -> dict[str, Any]:
        """Each name has its own seed, so that the errors of two points are independent."""
        seed = (self._flags.get("seed", 0) + zlib.crc32(name.encode())) % 2**63
        flags = {**self._flags, **own, "seed": seed}
        if stored_flags(Path(flags["workdir"])):
            flags.pop("init_from", None)
        return flags

    def _training_flags(self, point: Point) -> dict[str, Any]:
        flags = self._own_flags(point)
        is_warm = not (self._starts_alone or stored_flags(point.model.parent))
        if is_warm and (neighbour := _neighbour(point, self._trained_points())):
            flags["init_from"] = str(neighbour.model)
        return flags

    def _work_on(self, point: Point) -> None:
        training = self._training_flags(point)
        evaluation: dict[str, Any] = {
            "model": point.model,
            "output": point.results.parent,
            "target_error": self._grid.target_error,
            "target_pressure_error": self._grid.target_pressure_error,
            "max_minutes": self._grid.evaluation_minutes,
            "isotope": self._grid.isotope,
            "large_cell": self._grid.large_cell,
            "path_integrals": self._grid.path_integrals,
            **{k: training[k] for k in ("seed", "devices", "precision") if k in training},
        }
        if survey := self._surveys.get(point):
            evaluation |= dict(model=survey.model, rs=point.rs, temperature=point.temperature)
            evaluation["pooled"] = self._grid.pooled
            if not (failure := self._failures.get(survey) or self._surveyed(survey)):
                self._console.begin(f"working on {point.name} from {survey.name}; see {point.log}")
        else:
            source = f" from {training['init_from']}" if training.get("init_from") else ""
            self._console.begin(f"working on {point.name}{source}; see {point.log}")
            failure = self._launch("train", training, point)
        if not failure:
            failure = self._launch("evaluate", evaluation, point)
        if not failure:
            try:
                row = state_tables.evaluation_row(point.results)
            except InputError as error:
                failure = str(error)
        point.note(point.reached() if failure else self._goal(point), failure)
        if failure:
            self._console.warn(f"{point.name} failed: {failure}")
        else:
            estimates = {name: Estimate(row[name], row[f"{name}_err"]) for name in HEADLINE}
            self._console.say(f"{point.name}: {summary_line(estimates)}")

    def _surveyed(self, survey: Survey) -> str:
        """Trains it, or waits for the process that does. Returns why it failed, or nothing."""
        steps = self._grid.shared_steps
        if not survey.has_reached(steps):
            self._console.begin(f"working on {survey.name}; see {survey.log}")
        while not survey.has_reached(steps):
            with contextlib.suppress(BusyError), folders.claimed(survey.folder, "survey"):
                if survey in self._failures or survey.has_reached(steps):  # by another, just now
                    return self._failures.get(survey, "")
                flags = self._flags_of(survey.name, survey.training_flags() | {"steps": steps})
                if failure := self._launch("train", flags, survey):
                    return self._failures.setdefault(survey, f"{survey.name}: {failure}")
                survey.note(steps)
                break
            self._stop_if_signalled(survey)
            time.sleep(_WAIT_SECONDS)
        return ""

    def _stop_if_signalled(self, place: Point | Survey) -> None:
        if self._stopper.signalled():
            raise self._stopper.interruption(
                f"stopped at {place.name}; run the same command to resume."
            )

    def _launch(self, command: str, flags: Mapping[str, Any], place: Point | Survey) -> str:
        """Runs a command to its end, and returns why it failed, or nothing."""
        failure = self._children.run(command, flags, place.log, self._stopper.signalled)
        self._stop_if_signalled(place)
        return failure

    def _tabled_points(self) -> list[Point]:
        """Those whose results are of this scan's isotope."""
        rows = {p: state_tables.evaluation_row(p.results) for p in finished_points(self._workdir)}
        return [
            p for p, row in rows.items() if state_tables.isotope_of([row], p) == self._grid.isotope
        ]

    def _write_table(self) -> None:
        with folders.claimed(self._workdir, "scan", wait=True):
            if rows := [
                state_tables.evaluation_row(point.results) for point in self._tabled_points()
            ]:
                table = state_tables.as_columns(rows, state_tables.EOS_COLUMNS)
                files = {
                    state_tables.EOS: table_bytes(table),
                    "pressure.png": figures.png(plots.pressure_figure(table)),
                    "entropy.png": figures.png(plots.entropy_figure(table)),
                }
                folders.publish(self._workdir, files, self._console.say, self._extends_table(rows))

    def _extends_table(self, rows: Sequence[state_tables.Row]) -> bool:
        """Whether `rows` have each state and isotope of the folder's table, trained as far."""
        try:
            cells = read_cells(self._workdir / state_tables.EOS, state_tables.EOS_COLUMNS)
            old = _steps_by_state([{name: x.number for name, x in row.items()} for row in cells])
        except (InputError, KeyError):
            return False
        new = _steps_by_state(rows)
        return all(new.get(state, -1) >= steps for state, steps in old.items())

    def _report(self) -> None:
        finished = self._tabled_points()
        if finished:
            self._console.say(f"{self._workdir / state_tables.EOS} has {len(finished)} points.")
        for point in finished:
            row = state_tables.evaluation_row(point.results)
            if row["warnings"]:
                self._console.warn(f"{point.name} has warnings: see {point.results}.")
            if state_tables.BULK_COLUMNS[0] not in row:
                self._console.warn(
                    f"{point.name} has no bulk values: delete its point.json and scan again, which "
                    "evaluates it without training."
                )
        unfinished = [point for point in self._points if not self._is_done(point)]
        if busy := [point for point in unfinished if not point.failure()]:
            self._console.say(f"Other processes are working on {_names(busy)}.")
        if failed := [point for point in unfinished if point.failure()]:
            raise DvfeError(
                f"{_names(failed)} failed: see log.txt in each one's folder. The same command "
                "tries them again, with any flags that you change."
            )

    def _check_same_cell(self, system: System) -> None:
        for point in finished_points(self._workdir):
            row = state_tables.evaluation_row(point.results)
            for name in ("n", "n_helium", "twists"):
                if row[name] != getattr(system, name):
                    raise InputError(
                        f"--{name}={getattr(system, name)}, but the scan in {self._workdir} has "
                        f"--{name}={row[name]:.0f}: give that, or use a new --workdir."
                    )


def _steps_by_state(rows: Sequence[state_tables.Row]) -> dict[tuple[float, ...], float]:
    return {
        (round(x["rs"], 6), round(x["temperature_k"], 2), x.get("mass_number", 1)): x["step"]
        for x in rows
    }


def _check_size(grid: Grid) -> None:
    """Counts the states without listing them."""
    across, along = (
        [part.count(",") + 1 for part in x.split(";")]
        for x in (grid.density or grid.rs, grid.temperature)
    )
    if (count := sum(a * b for a, b in zip(across, along, strict=False))) > _MOST_POINTS:
        raise InputError(
            f"the grid has {count} points, and one command takes up to {_MOST_POINTS}: thin it "
            "out, or scan it in parts."
        )


def _check_memory(processes: int) -> None:
    if processes > (most := max(1, int(machine.host_bytes() / machine.RUNTIME_BYTES))):
        raise InputError(
            f"{processes} processes need about {processes * machine.RUNTIME_BYTES / 1e9:.0f} GB, "
            f"which is more than this machine has: use at most --processes={most}."
        )


def _if_it_serves_every_state(flags: Mapping[str, Any]) -> Config | None:
    """The run, if its start is as good as a neighbour's weights, which hand on their noise."""
    try:
        config = resolve(flags)
    except InputError:  # the flags may be right only beside a neighbour's
        return None
    serves = (
        config.start.init_from in (*SHIPPED.values(), MIXTURES) and config.architecture.has_energy
    )
    return config if serves else None


def _neighbour(point: Point, among: Sequence[Point]) -> Point | None:
    others = (p for p in among if p != point)
    return min(others, key=lambda p: point.distance(p.rs, p.temperature), default=None)


def _names(points: Sequence[Point]) -> str:
    return ", ".join(point.name for point in points)
