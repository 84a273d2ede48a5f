"""The surveys of a shared scan. Each trains one ψ and one U for many of its points."""

import dataclasses
import itertools
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.config.motion import MotionKind
from dvfe.io import folders
from dvfe.scans.scan_points import Point, read_record, write_record

_RECORD = "survey.json"
_WIDEST = 2.1  # the ratio of the largest rs to the least, over which one head of U will do


@dataclasses.dataclass(frozen=True)
class Survey:
    """Its states and its `--energy_range` are fixed once its folder is made."""

    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def log(self) -> Path:
        return self.folder / "log.txt"

    @property
    def model(self) -> Path:
        return self.folder / "run" / "saved_model"

    @property
    def points(self) -> list[Point]:
        return [Point(self.folder.parent, *state) for state in self._record()["states"]]

    def has_reached(self, steps: int) -> bool:
        return self._record()["steps"] >= steps and self.model.is_dir()

    def note(self, steps: int) -> None:
        write_record(self.folder / _RECORD, self._record() | {"steps": steps})

    def training_flags(self) -> dict[str, Any]:
        record = self._record()
        radii, kelvins = zip(*record["states"], strict=True)
        return {
            "workdir": str(self.model.parent),
            "protons": MotionKind.SURVEYED.value,
            "survey": ",".join(f"{rs}:{kelvin}" for rs, kelvin in record["states"]),
            "rs": statistics.median_low(radii),
            "temperature": statistics.median_low(kelvins),
            "energy_range": record["energy_range"],
            "electrons": "ground",
        }

    def _record(self) -> dict[str, Any]:
        return read_record(self.folder / _RECORD)


def surveys_of(workdir: Path, ranges: Mapping[Point, str]) -> dict[Point, Survey]:
    """That of each point, given its `--energy_range`. Points that have none yet get new ones."""
    with folders.claimed(workdir, "scan", wait=True):
        surveys = [Survey(path.parent) for path in sorted(workdir.glob(f"survey*/{_RECORD}"))]
        taken = {point for survey in surveys for point in survey.points}
        for name in sorted(set(ranges.values())):
            for group in _groups([p for p, x in ranges.items() if x == name and p not in taken]):
                places = (workdir / f"survey{number}" for number in itertools.count(1))
                folder = next(x for x in places if not (x / _RECORD).exists())
                folders.mark(folder, "survey")
                states = [(point.rs, point.temperature) for point in group]
                write_record(folder / _RECORD, dict(states=states, energy_range=name, steps=0))
                surveys.append(Survey(folder))
    return {point: survey for survey in surveys for point in survey.points if point in ranges}


def _groups(points: Sequence[Point]) -> list[list[Point]]:
    groups: list[list[Point]] = []
    for point in sorted(points, key=lambda x: (x.rs, x.temperature)):
        if not groups or point.rs > _WIDEST * groups[-1][0].rs:
            groups.append([])
        groups[-1].append(point)
    return groups
