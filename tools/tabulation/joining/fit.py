"""One element's free energy, from its models and its points."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.spatial

from dvfe.errors import InputError
from dvfe.substance.scan_fit.points import Points
from tools.tabulation.joining.gaussian import Posterior, Rows
from tools.tabulation.joining.mesh import Mesh
from tools.tabulation.joining.model_rows import Sample, model_rows
from tools.tabulation.joining.molecules import molecular_fraction
from tools.tabulation.joining.point_rows import (
    difference,
    point_rows,
    sampled_rows,
    systematic_shifts,
)
from tools.tabulation.joining.smoothness import Responses
from tools.tabulation.joining.widening import likeliest_factors, tested_modes, widened

_MOST_PASSES = 40
_ROUGH_REST, _REST = 0.5, 0.02  # changes of the responses that end the passes: see `_rested`
# These two were chosen by hand.
_ISOTOPE_SHARE = 0.2  # how rough the isotopes' difference is, beside the whole
_POINTS_REACH = 0.5  # within this distance, the prior must smooth the points' noise


class JointFit:
    """`samples` are at the mesh's nodes.

    Attributes:
        molecules: the molecular fraction.
        factors: by each model's name, how far the points widen each of its modes.
        posterior: given everything.
    """

    def __init__(self, mesh: Mesh, samples: Sequence[Sample], points: Points | None) -> None:
        self.mesh, self.samples, self.points = mesh, samples, points
        self.molecules = molecular_fraction(mesh, samples, points)
        self.of_models = [model_rows(mesh, sample) for sample in samples]
        self.of_points = [] if points is None else [point_rows(mesh, points, self.molecules)]
        responses = Responses.of_models(mesh, samples)
        modelled = np.any([sample.usable for sample in samples], axis=0)
        if points is not None:
            modelled &= scipy.spatial.KDTree(points.states).query(mesh.states)[0] > _POINTS_REACH
        self._penalties = responses.penalties(self.molecules, modelled)
        self.factors = {sample.name: np.ones(sample.modes.shape[1]) for sample in samples}
        if points is not None:
            responses = self._rested(responses, _ROUGH_REST)
            self._widen_models(points)
        self._rested(responses, _REST)

    def of_isotope(self, samples: Sequence[Sample], points: Points | None) -> np.ndarray:
        """The mean unknowns for an isotope's own samples and points, which share this fit's errors.

        The sources' differences are fitted, with the errors that do not cancel in them, so that
        only those tell the isotopes apart.
        """
        others = {sample.name: sample for sample in samples}
        rows = [Rows.unshared(self.prior.design / _ISOTOPE_SHARE, 0 * self.prior.target)]
        for own in self.samples:
            other = others[own.name]
            values, modes = other.values - own.values, other.modes - own.modes
            change = dataclasses.replace(
                own, values=values, modes=modes, usable=other.usable & own.usable
            )
            rows.append(model_rows(self.mesh, widened(change, self.factors[own.name])))
        if points is not None and self.points is not None:
            rows.append(point_rows(self.mesh, difference(points, self.points), self.molecules))
        return self.posterior.mean + Posterior(self.mesh, rows).mean

    def deviations(self, count: int, seed: int) -> np.ndarray:
        """Independent draws of the error of the unknowns, `[count, C]`.

        The points' systematic errors keep their whole size. The posterior has less of them, but
        only through the shapes that were assumed for them and for the models' errors, which no
        point can check. So a draw is one of the fit that knows those errors, plus that fit's
        response to a draw of them (the consider covariance of Schmidt's filter).
        """
        if self.points is None:
            return self.posterior.deviations(count, seed)
        rows = sampled_rows(self.mesh, self.points)
        knowing = Posterior(self.mesh, [self.prior, *self.of_models, rows])
        noise = np.eye(len(rows.target)) + rows.shared @ rows.shared.T
        pulls = np.linalg.solve(noise, systematic_shifts(self.points, self.molecules))
        responses = knowing.covariance_times(rows.design.T @ pulls)
        weights = np.random.default_rng([seed, 1]).standard_normal((count, responses.shape[1]))
        return knowing.deviations(count, seed) + weights @ responses.T

    def chi_squared(self) -> dict[str, float]:
        """Of each model and of the "points", with that of their shared errors."""
        names = [sample.name for sample in self.samples] + ["points"] * len(self.of_points)
        found = {}
        for name, rows, errors in zip(
            names, self.of_models + self.of_points, self.posterior.errors[1:], strict=True
        ):
            misses = rows.target - rows.design @ self.posterior.mean - rows.shared @ errors
            found[name] = float(misses @ misses + errors @ errors)
        return found

    def without_points(self) -> Posterior:
        return Posterior(self.mesh, [self.prior, *self.of_models])

    def _rested(self, responses: Responses, tolerance: float) -> Responses:
        """Fits again and again, until the responses change by less than `tolerance`."""
        for _ in range(_MOST_PASSES):
            self.prior = responses.rows(self._penalties)
            self.posterior = Posterior(self.mesh, [self.prior, *self.of_models, *self.of_points])
            before, responses = responses, responses.moved(self.posterior.mean)
            changes = np.abs(responses.fields - before.fields).max(axis=0)
            if changes.max() < tolerance:
                return responses
        density, kelvin = np.exp(self.mesh.states[np.argmax(changes)])
        raise InputError(
            f"no stable fluid fits the data near {density:.3g} g/cm³ (as hydrogen) and "
            f"{kelvin:.0f} K: check the points there, and their errors."
        )

    def _widen_models(self, points: Points) -> None:
        rows = sampled_rows(self.mesh, points)
        found = likeliest_factors(self.without_points(), self.of_models, rows)
        for index, (sample, factor) in enumerate(zip(self.samples, found, strict=True)):
            factors = self.factors[sample.name] = factor ** tested_modes(sample, points.states)
            if np.any(factors > 1):
                self.of_models[index] = model_rows(self.mesh, widened(sample, factors))
