"""Builds the free energies of hydrogen, deuterium and helium from the models and the points."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from dvfe.io.console import Console
from dvfe.io.figures import png
from dvfe.io.folders import publish
from dvfe.substance.scan_fit.points import Points
from dvfe.substance.scan_fit.pooling import pooled_points
from dvfe.substance.spline_file import Splines, file_bytes
from dvfe.substance.states.pure import PureFluid
from dvfe.substance.states.tables import PRETRAINED
from tools.tabulation.joining import joins, splines
from tools.tabulation.joining.fit import JointFit
from tools.tabulation.joining.maps import error_maps
from tools.tabulation.joining.mesh import Mesh, graded
from tools.tabulation.joining.mixing import MixingPoints, fitted_excess
from tools.tabulation.joining.model_rows import Sample
from tools.tabulation.joining.molecules import molecular_fraction
from tools.tabulation.joining.point_rows import points_of
from tools.tabulation.joining.sources import MODELS, trusted
from tools.tabulation.models.interface import Species

SHIPPED_MIXING = PRETRAINED / "table2" / "mixing" / "mixing.csv"
ELEMENTS: tuple[tuple[Species, ...], ...] = (("hydrogen", "deuterium"), ("helium",))
SPECIES = [species for element in ELEMENTS for species in element]
# The knots are closest where the thin gas dissociates and ionises, and where the dense one does.
MESH = Mesh(
    graded([1e-7, 1e-3, 0.1, 0.4, 1.2, 5, 1100], [0.6, 0.45, 0.16, 0.08, 0.08, 0.17, 0.35]),
    graded([100, 700, 1500, 5e4, 2e5, 1e6], [0.14, 0.12, 0.055, 0.055, 0.1, 0.2]),
)


def build(paths: Sequence[Path], mixing: Path, output: Path, console: Console) -> None:
    """Writes free_energy.npz, joins.md and errors.png into `output`, from the tables of points."""
    tables, mixtures = [pooled_points(path) for path in paths], MixingPoints.read(mixing)
    for caution in (caution for table in tables for caution in table.cautions):
        console.warn(caution)
    points = {species: points_of(species, tables, MESH) for species in SPECIES}
    output.mkdir(parents=True, exist_ok=True)

    samples, report = {}, joins.HEADER
    for species, own in points.items():
        whole = [Sample.of(model, species, MESH.states) for model in MODELS]
        mismatches = list(joins.between_models(species, MESH, whole))
        mismatches += joins.with_points(species, MODELS, own) if own else []
        report += "".join(f"\n{join.row()}" for join in mismatches)
        samples[species] = trusted(species, whole)
    console.say(f"The sources' mismatches before the fit, as root mean squares:\n\n{report}\n")

    found: dict[str, Splines] = {}
    for element in ELEMENTS:
        found |= _fitted(element, samples, points, console)
    excess, squares = fitted_excess(mixtures, PureFluid("hydrogen", found["hydrogen"]))
    _report("mixing", {"points": squares}, mixtures.values.size, console)
    files = {
        "free_energy.npz": file_bytes(found, excess),
        "joins.md": f"{report}\n".encode(),
        "errors.png": png(error_maps(found, tables)),
    }
    publish(output, files, console.say)
    console.say(f"Wrote {', '.join(files)} to {output}.")


def _fitted(
    element: Sequence[Species],
    samples: Mapping[Species, Sequence[Sample]],
    points: Mapping[Species, Points | None],
    console: Console,
) -> dict[str, Splines]:
    """An element's isotopes have the same models and the same points, so they share their modes."""
    first, *others = element
    fit = JointFit(MESH, samples[first], points[first])
    count = 0 if fit.points is None else fit.points.values.size
    _report(first, fit.chi_squared(), count, console)
    factors = ", ".join(f"{name} {x.max(initial=1):.1f}" for name, x in fit.factors.items())
    console.say(f"{first}: the points widen the models' errors by these factors: {factors}")
    modes, share = splines.errors(fit)
    own = Splines(splines.free_energy(MESH, fit.posterior.mean), fit.molecules, share, (modes,))
    found: dict[str, Splines] = {first: own}
    for isotope in others:
        mean = fit.of_isotope(samples[isotope], points[isotope])
        molecules = molecular_fraction(MESH, samples[isotope], points[isotope])
        found[isotope] = Splines(splines.free_energy(MESH, mean), molecules, share, (modes,))
    return found


def _report(subject: str, squares: Mapping[str, float], count: int, console: Console) -> None:
    parts = ", ".join(f"{name} {value:.1f}" for name, value in squares.items())
    console.say(f"{subject}: χ² of {parts}" + (f" for {count} values" if count else ""))
    if squares.get("points", 0) > count + 3 * math.sqrt(2 * count):
        console.warn(
            f"the points of {subject} miss the fit by more than their errors, so the table's "
            "errors are too small: look for a wrong point, or state larger errors."
        )
