"""The share of the nuclei that are in molecules, from the models' and the points' own."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import expit, logit

from dvfe.substance.scan_fit.points import Points
from dvfe.substance.spline import Spline
from tools.tabulation.joining.gaussian import Rows
from tools.tabulation.joining.mesh import FREE, Mesh, Sparse
from tools.tabulation.joining.model_rows import Sample, weights
from tools.tabulation.joining.smoothness import filled

# These were chosen by hand. The fraction has no error bar, but its slope says where f may be rough.
_POINT_ERROR = 0.05  # a point's fraction rests on a definition of a bond
_RAREST = 1e-4  # the least share of molecules or of atoms that the log-odds tell from none
_CURVATURE = 6.0  # of the log-odds


def molecular_fraction(mesh: Mesh, samples: Sequence[Sample], points: Points | None) -> Spline:
    """Its log-odds are smooth. A model's fraction is as doubtful as its f is in k_B T."""
    fractions = np.array([sample.molecular_fraction for sample in samples])
    if not fractions.any():
        return bounded(mesh, fractions[0])
    odds, slopes = _log_odds(fractions)
    trust = np.array([weights(mesh, sample)[FREE] for sample in samples]) * mesh.kt * slopes
    odds = filled(mesh, odds, trust**2, None if points is None else _rows(mesh, points))
    return bounded(mesh, (expit(odds) - _RAREST) / (1 - 2 * _RAREST))


def bounded(mesh: Mesh, field: np.ndarray) -> Spline:
    """A spline from 0 to 1 through `field` `[N]`."""
    spline = Spline.through(*mesh.axes, field.reshape(mesh.shape).T.clip(0, 1))
    return Spline(spline.x.knots, spline.y.knots, spline.coefficients.clip(0, 1))


def _log_odds(fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those, and how fast the fractions follow them, in units of the log-odds' curvature."""
    shares = np.clip(fractions, _RAREST, 1 - _RAREST)
    return logit(shares), _CURVATURE * (shares * (1 - shares) + 0.01)


def _rows(mesh: Mesh, points: Points) -> Rows:
    """The points' log-odds, from those at the nodes around each."""
    known = np.isfinite(points.molecular_fraction)
    odds, slopes = _log_odds(points.molecular_fraction[known])
    across, along = (
        make_interp_spline(axis, np.eye(len(axis)), 1)(places)
        for axis, places in zip(mesh.axes, points.states[known].T, strict=True)
    )
    design = (along[:, :, None] * across[:, None]).reshape(-1, len(mesh.states))
    return Rows.unshared(
        Sparse(design * slopes[:, None] / _POINT_ERROR), odds * slopes / _POINT_ERROR
    )
