"""Builds the parts that `config.architecture.ANSATZES` names."""

import math
from collections.abc import Callable
from typing import NamedTuple

import tensorflow as tf

from dvfe.electrons.frames import cell_frame, wedge_frame
from dvfe.electrons.orbitals.eigenstates import EigenstateOrbitals
from dvfe.electrons.orbitals.plane_waves import BandOrbitals, PlaneWaveOrbitals
from dvfe.electrons.parts import Orbitals, Term
from dvfe.electrons.terms.long_range import LongRangeTerm
from dvfe.electrons.terms.neighbourhood import NeighbourhoodTerm
from dvfe.electrons.terms.network import NetworkTerm
from dvfe.electrons.terms.pair_correlation import PairCorrelationTerm, StretchedCuspsTerm
from dvfe.electrons.terms.sites import SiteTerm

_SOFTENING_BOHR = 0.4


class Sizes(NamedTuple):
    """What any part may need to know."""

    n: int
    rs: float
    depth: int
    width: int
    pair_width: int
    harmonics: int
    plane_waves: int
    seed: int


def _network(s: Sizes, softening: float) -> Term:
    return NetworkTerm(s.n, s.rs, s.depth, s.width, s.pair_width, s.harmonics, softening, s.seed)


FRAMES: dict[str, Callable[[tf.Tensor], tuple[tf.Tensor | None, tf.Tensor]]] = {
    "cell": cell_frame,
    "wedge": wedge_frame,
}
ORBITALS: dict[str, Callable[[Sizes], Orbitals]] = {
    "plane_waves": lambda s: PlaneWaveOrbitals(s.n, s.plane_waves, s.width, False, s.seed),
    "fermi_sea": lambda s: PlaneWaveOrbitals(s.n, s.plane_waves, s.width, True, s.seed),
    "bands": lambda s: BandOrbitals(s.n, s.rs, s.plane_waves, s.width, s.seed),
    "eigenstates": lambda s: EigenstateOrbitals(s.n, s.plane_waves),
}
TERMS: dict[str, Callable[[Sizes], Term]] = {
    "network": lambda s: _network(s, softening=0.0),
    "smooth_network": lambda s: _network(s, _SOFTENING_BOHR),
    "stretched_cusps": lambda _: StretchedCuspsTerm(),
    "pairs": lambda s: PairCorrelationTerm(s.rs),
    "neighbourhood": lambda s: NeighbourhoodTerm(s.depth, s.width, s.pair_width, s.seed),
    "sites": lambda s: SiteTerm(math.ceil(s.pair_width / 3), s.seed),
    "long_range": lambda s: LongRangeTerm(s.n),
}
