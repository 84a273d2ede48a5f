"""What is assumed between the data: the fluid's responses vary smoothly with ln ρ and ln T.

The responses are ln(K/n k_B T), (∂P/∂T)/n k_B and ln c_v. Each is a random function whose curvature
is small, except where the models' own is large, and across the dissociation. The logarithms keep
c_v and K positive. They are linearised, so the fit is repeated until they rest.
"""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from dvfe.substance.spline import DEGREE, Spline
from tools.tabulation.joining.gaussian import Rows
from tools.tabulation.joining.mesh import EXPANSION, HEAT, STIFFNESS, Mesh, Sparse
from tools.tabulation.joining.model_rows import Sample, weights

_RESPONSES = [STIFFNESS, EXPANSION, HEAT]
_LOGARITHMIC = np.array([True, False, True])[:, None]
# The curvature to expect: everywhere, and across and along the dissociation, where it is these
# times the cubed gradient of the molecular fraction. They set the errors between the sources. They
# were set once, to make the 59 points of pretrained:table1 nearly most probable, and so not on the
# points that the table has now.
_PLAIN, _ACROSS, _ALONG = 0.3, 30.0, 2.5
# These shape the same errors, and were chosen by hand.
_WEAK = 3.0  # the curvature where a model holds, so that its own errors stand
_OWN_ALLOWANCE = 2.0  # times the curvature of the models' responses
_NEIGHBOURHOOD = 0.2  # over which those sizes are averaged
_LENGTH = 3.0  # beyond which a field levels off, in place of keeping its slope
_SHORTEST = 0.3  # over which a curvature may change by its own size
_AREA = 3.0  # over which the rows weigh as one
_EDGE_KT = 0.2  # the error of `_cold_edge`

_LONGEST_STEP = 0.7  # of a logarithm, in one pass


@dataclasses.dataclass(frozen=True)
class Responses:
    """The three `fields` `[3, N]`, about which the prior is linearised."""

    mesh: Mesh
    fields: np.ndarray

    @classmethod
    def of_models(cls, mesh: Mesh, samples: Sequence[Sample]) -> Self:
        """A first guess, which follows each model as far as it is precise."""
        ratios = np.array([sample.values[_RESPONSES] / mesh.kt for sample in samples])
        scales = np.where(_LOGARITHMIC, np.maximum(ratios, 0.05), 1)
        fields = np.where(_LOGARITHMIC, np.log(scales), ratios)
        trust = (np.array([weights(mesh, x)[_RESPONSES] for x in samples]) * mesh.kt * scales) ** 2
        return cls(mesh, np.array([filled(mesh, fields[:, i], trust[:, i]) for i in range(3)]))

    def moved(self, unknowns: np.ndarray) -> Self:
        """A step towards the responses of `unknowns`, whose c_v and K need not be positive yet."""
        ratios = np.array([self.mesh.operators[i] @ unknowns for i in _RESPONSES]) / self.mesh.kt
        steps = np.clip(ratios / self._scales - 1, -_LONGEST_STEP, _LONGEST_STEP)
        return type(self)(self.mesh, np.where(_LOGARITHMIC, self.fields + steps, ratios))

    def penalties(self, molecules: Spline, modelled: np.ndarray) -> list[Sparse]:
        """For each response, the rows `[R, N]` of a prior that allows for these fields' shape.

        Where a node is `modelled`, the prior is weak: the model's errors have their own smoothness.
        """
        mesh = self.mesh
        slope = molecules.derivatives(mesh.states, 3)[:, 1:].T
        spread = np.moveaxis(mesh.blurred(slope[:, None] * slope, _NEIGHBOURHOOD), -1, 0)
        squares, axes = np.linalg.eigh(spread)
        steepness, normal = np.abs(squares.sum(axis=1)) ** 1.5, axes[..., 1].T
        third, mean = mesh.differences(3, 0)
        weak, found = _WEAK * mesh.blurred(modelled, _NEIGHBOURHOOD) ** 2, []
        for field in self.fields:
            own = np.sum([(term @ field) ** 2 for term in _terms(mesh)], axis=0) / 3
            own = _OWN_ALLOWANCE**2 * mesh.blurred(own, _NEIGHBOURHOOD) + weak**2
            across, along = (
                np.sqrt(_PLAIN**2 + own + (height * steepness) ** 2) for height in (_ACROSS, _ALONG)
            )
            ripples = third * (_SHORTEST * np.sqrt(mean @ mesh.areas) / (mean @ across))[:, None]
            rows = scipy.sparse.vstack([_penalty(mesh, normal, across, along), ripples])
            found.append(Sparse(rows / np.sqrt(_AREA)))
        return found

    def rows(self, penalties: Sequence[Sparse]) -> Rows:
        mesh, offsets = self.mesh, np.where(_LOGARITHMIC, 1 - self.fields, 0)
        designs = [
            penalty @ Sparse(mesh.operators[index] / (scale * mesh.kt)[:, None])
            for penalty, index, scale in zip(penalties, _RESPONSES, self._scales, strict=True)
        ]
        targets = [penalty @ offset for penalty, offset in zip(penalties, offsets, strict=True)]
        designs.append(_cold_edge(mesh))
        targets.append(np.zeros(2 * mesh.cold))
        return Rows.unshared(Sparse(scipy.sparse.vstack(designs)), np.concatenate(targets))

    @property
    def _scales(self) -> np.ndarray:
        return np.exp(self.fields * _LOGARITHMIC)


def filled(
    mesh: Mesh, values: np.ndarray, trust: np.ndarray, more: Rows | None = None
) -> np.ndarray:
    """The field `[N]` of unit curvature that follows `values` `[M, N]`, and `more` rows of it.

    `trust` is one over the variance of a mean over a unit of area.
    """
    one = np.ones_like(mesh.areas)
    penalty = _penalty(mesh, np.array([one, 0 * one]), one, one)
    normal = scipy.sparse.diags_array(trust.sum(axis=0) * mesh.areas) + penalty.T @ penalty
    for across, count in enumerate((1, 3, 3, 1)):  # Without these, the curvature peaks at a datum.
        third, mean = mesh.differences(across, 3 - across)
        normal += third.T @ (third * (count * _SHORTEST**2 * (mean @ mesh.areas))[:, None])
    right = np.sum(trust * values, axis=0) * mesh.areas
    if more is not None:
        normal, right = normal + more.products[0], right + more.design.T @ more.target
    return scipy.sparse.linalg.spsolve(normal.tocsc(), right)


def _cold_edge(mesh: Mesh) -> Sparse:
    """Makes the three coldest cells one polynomial, or f could swing there unseen by the nodes."""
    y = mesh.axes[1][:4]
    jumps = np.diff(mesh.basis(1, (y[1:] + y[:-1]) / 2, DEGREE), axis=0) * (y[1] - y[0]) ** DEGREE
    jumps = np.pad(jumps[:, 1:], ((0, 0), (0, 1))) / (_EDGE_KT * mesh.kt[0])
    return Sparse(scipy.sparse.kron(Sparse(jumps), scipy.sparse.eye_array(mesh.cold)))


def _terms(mesh: Mesh) -> list[Sparse]:
    """A field's xx, xy and yy derivatives, and its slopes over the length, each `[N, N]`."""
    curvatures = [mesh.centred(*orders) for orders in ((2, 0), (1, 1), (0, 2))]
    return curvatures + [mesh.centred(*orders) / _LENGTH for orders in ((1, 0), (0, 1))]


def _penalty(mesh: Mesh, normal: np.ndarray, across: np.ndarray, along: np.ndarray) -> Sparse:
    """Curvatures and slopes over their sizes `[N]`, in the frame of the unit `normal` `[2, N]`."""
    terms, (c, s) = _terms(mesh), normal
    mixtures = (
        np.array([c * c, 2 * c * s, s * s, 0 * c, 0 * c]) / across,
        np.array([-c * s, c * c - s * s, c * s, 0 * c, 0 * c]) * np.sqrt(2 / (across * along)),
        np.array([s * s, -2 * c * s, c * c, 0 * c, 0 * c]) / along,
        np.array([0 * c, 0 * c, 0 * c, c, s]) / across,
        np.array([0 * c, 0 * c, 0 * c, -s, c]) / along,
    )
    blocks = [
        sum(term * factor[:, None] for term, factor in zip(terms, row, strict=True))
        for row in np.array(mixtures) * np.sqrt(mesh.areas)
    ]
    return Sparse(scipy.sparse.vstack(blocks))
