"""What a real mixture adds to the Gibbs energy of the ideal one.

With p = ln(P/GPa), y = ln T and a share c of the nuclei in helium, that is per nucleus

    c (1 - c) [W₀(p, y) + (2c - 1) W₁(p, y)].
"""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dvfe.substance.derivatives import Values
from dvfe.substance.ideal_mixing import gas_weight
from dvfe.substance.spline import DEGREE, Spline

ELECTRONS_GPA = 30.0  # above which a table's allowance for the electrons' mixing fades


def composition_factors(c: Values) -> tuple[Values, Values]:
    """Those of W₀ and W₁."""
    return c * (1 - c), c * (1 - c) * (2 * c - 1)


@dataclasses.dataclass(frozen=True)
class Excess:
    """W₀ and W₁ in Ry, and their K independent errors, `[P, Y, K]` each. All share their knots."""

    terms: tuple[Spline, ...]
    modes: tuple[Spline, ...]

    def at(self, c: Values, p: Values, y: Values) -> Sequence[Values]:
        """The excess and its derivatives in p and y, in the order of f's."""
        (even, odd), (first, second) = composition_factors(c), self.terms
        return [even * a + odd * b for a, b in zip(first.at(p, y), second.at(p, y), strict=True)]

    def errors(self, c: np.ndarray, p: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Those of `at`, `[S, 6, K]`."""
        each = [group.derivatives(np.column_stack([p, y])) for group in self.modes]
        return np.einsum("os,osdk->sdk", composition_factors(c), each)

    def beyond_the_gas(self) -> Self:
        """The same without its limit as P goes to 0, wherever the ideal term is the exact gas's.

        In tables that were fitted beside an ideal term with no electrons, that limit stood in for
        them, and would now count them twice. Its error stays, for the screening that those lack.
        """
        x, y = self.terms[0].x.knots, self.terms[0].y.knots
        p, warmth = (sliding_window_view(knots[1:-1], DEGREE).mean(axis=1) for knots in (x, y))
        share = gas_weight(p[:, None], warmth)[0] / (1 + np.exp(p[:, None]) / ELECTRONS_GPA)
        terms = (Spline(x, y, w.coefficients - share * w.coefficients[0]) for w in self.terms)
        return dataclasses.replace(self, terms=tuple(terms))

    def drawn(self, random: np.random.Generator) -> Self:
        """The same with a random sum of its modes added."""
        return self.moved(random.standard_normal(self.modes[0].coefficients.shape[2:]))

    def moved(self, weights: np.ndarray) -> Self:
        """The same with this sum `[K]` of its modes added."""
        terms = tuple(group.summed(weights) for group in self.modes)
        for term, mean in zip(terms, self.terms, strict=True):
            term.coefficients += mean.coefficients
        return dataclasses.replace(self, terms=terms)
