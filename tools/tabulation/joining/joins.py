"""How far the sources disagree where they meet, before any fit."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from dvfe.substance.scan_fit.points import Points
from tools.tabulation.joining.mesh import ENTROPY, FREE, PRESSURE, Mesh, is_fluid
from tools.tabulation.joining.model_rows import Sample
from tools.tabulation.joining.point_rows import in_rydberg
from tools.tabulation.models.interface import Model, Species

HEADER = (
    "| species | join | states | Δf (Ry) | Δs (k_B) | ΔP (%) | in errors: f, s, P | at most |\n"
    "|---|---|---|---|---|---|---|---|"
)
_MEASURED = [FREE, ENTROPY, PRESSURE]


@dataclasses.dataclass(frozen=True)
class Join:
    """The f, s and P of two sources, `[2, S, 3]`, with their errors, in Ry, k_B and GPa."""

    species: Species
    names: tuple[str, str]
    states: np.ndarray
    values: np.ndarray
    errors: np.ndarray

    @property
    def in_errors(self) -> np.ndarray:
        """The first less the second, over the error of that difference, `[S, 3]`."""
        return (self.values[0] - self.values[1]) / np.hypot(*self.errors)

    def row(self) -> str:
        """Of a Markdown table: root mean squares, and the largest mismatch in errors."""
        differences = self.values[0] - self.values[1]
        differences[:, 2] *= 100 / self.values[..., 2].mean(axis=0)
        (f, s, p), sigmas = (np.sqrt(np.mean(x**2, axis=0)) for x in (differences, self.in_errors))
        return (
            f"| {self.species} | {', '.join(self.names)} | {len(self.states)} | {f:.4f} | {s:.3f} "
            f"| {p:.1f} | {', '.join(f'{x:.1f}' for x in sigmas)} "
            f"| {np.abs(self.in_errors).max():.1f} |"
        )


def with_points(species: Species, models: Sequence[Model], points: Points) -> Iterator[Join]:
    """Each model, at all the points where it may be used."""
    errors = np.hypot(points.errors, points.systematic)
    for model in models:
        sample = Sample.of(model, species, points.states)
        if (used := sample.usable).any():
            pairs = zip((points.values[used], errors[used]), _measured(sample, used), strict=True)
            yield Join(species, ("points", model.name), points.states[used], *map(np.array, pairs))


def between_models(species: Species, mesh: Mesh, samples: Sequence[Sample]) -> Iterator[Join]:
    """Each two models, at the fluid state of each isotherm where they test each other best."""
    for a, b in itertools.combinations(samples, 2):
        both = a.usable & b.usable & is_fluid(species, mesh.states, a.values)
        doubts = np.sum(np.hypot(a.errors, b.errors)[_MEASURED] ** 2, axis=0)
        best = np.argmin(np.where(both, doubts, np.inf).reshape(mesh.shape), axis=1)
        nodes = best + mesh.shape[1] * np.arange(len(best))
        if len(nodes := nodes[both[nodes]]):
            pairs = zip(_measured(a, nodes), _measured(b, nodes), strict=True)
            yield Join(species, (a.name, b.name), mesh.states[nodes], *map(np.array, pairs))


def _measured(sample: Sample, chosen: np.ndarray) -> list[np.ndarray]:
    """f, s and P, and their errors."""
    units = in_rydberg(sample.states[chosen])
    return [x[_MEASURED][:, chosen].T / units for x in (sample.values, sample.errors)]
