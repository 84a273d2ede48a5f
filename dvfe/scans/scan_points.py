"""The points of a scan, and what their folders record."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from dvfe.errors import InputError
from dvfe.io.folders import write_atomically
from dvfe.io.results import RESULTS

_RECORD = "point.json"
_FORMAT_VERSION = 1


class Goal(NamedTuple):
    """How far a point was asked to go. Asking for more later reopens it."""

    steps: int
    target_error: float
    isotope: str = "hydrogen"
    target_pressure_error: float = 0.0

    def meets(self, other: "Goal") -> bool:
        enough = self.steps >= other.steps and self.target_error <= other.target_error
        enough &= (self.target_pressure_error or math.inf) <= (
            other.target_pressure_error or math.inf
        )
        return enough and self.isotope == other.isotope


@dataclasses.dataclass(frozen=True)
class Point:
    """A state of the scan in `workdir`, with `temperature` in kelvin."""

    workdir: Path
    rs: float
    temperature: float

    @property
    def name(self) -> str:
        return f"rs{self.rs:.12g}_T{self.temperature:.12g}"

    @property
    def folder(self) -> Path:
        return self.workdir / self.name

    @property
    def log(self) -> Path:
        return self.folder / "log.txt"

    @property
    def model(self) -> Path:
        return self.folder / "run" / "saved_model"

    @property
    def results(self) -> Path:
        return self.folder / "evaluation" / RESULTS

    def distance(self, rs: float, temperature: float) -> float:
        """In the plane of ln ρ and ln T."""
        return math.hypot(3 * math.log(rs / self.rs), math.log(temperature / self.temperature))

    def reached(self) -> Goal | None:
        """The goal with which it last finished, if it has."""
        goal = self._record().get("reached")
        return Goal(**goal) if goal and self.results.is_file() else None

    def is_outdated(self) -> bool:
        """Whether its results lack helium's share of the size correction, as version 1 does."""
        results = json.loads(self.results.read_bytes())
        return results["format_version"] == 1 and results["system"].get("n_helium", 0) > 0

    def failure(self) -> str:
        """Why its last attempt failed; empty if it did not."""
        return self._record().get("failure", "")

    def note(self, reached: Goal | None, failure: str = "") -> None:
        record = {
            "rs": self.rs,
            "temperature": self.temperature,
            "reached": reached and reached._asdict(),
            "failure": failure,
        }
        write_record(self.folder / _RECORD, record)

    def _record(self) -> dict[str, Any]:
        return read_record(self.folder / _RECORD) if (self.folder / _RECORD).is_file() else {}


def finished_points(workdir: Path) -> list[Point]:
    """All that are in the folder, whichever grid they were part of, in the order of the table."""
    records = (read_record(path) for path in workdir.glob(f"rs*/{_RECORD}"))
    states = sorted({(record["rs"], record["temperature"]) for record in records})
    return [point for state in states if (point := Point(workdir, *state)).reached()]


def write_record(path: Path, record: dict[str, Any]) -> None:
    text = json.dumps({"format_version": _FORMAT_VERSION, **record}, indent=2)
    write_atomically(path, f"{text}\n".encode())


def read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        newer = record["format_version"] > _FORMAT_VERSION
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged: delete it, and the scan will make it again."
        ) from error
    if newer:
        raise InputError(f"{path} was written by a newer dvfe: upgrade it.")
    return record
