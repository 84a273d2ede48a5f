"""The parts that the rows `cusp` and `bands` of `config.architecture.ANSATZES` name."""

from collections.abc import Callable

from dvfe.networks.electrons.ansatz import Sizes, network_term
from dvfe.networks.electrons.parts import Orbitals, Term
from dvfe.superseded.ansatzes.orbitals import BandOrbitals, FermiSeaOrbitals
from dvfe.superseded.ansatzes.pair_correlation import PairCorrelationTerm

_SOFTENING_BOHR = 0.4

ORBITALS: dict[str, Callable[[Sizes], Orbitals]] = {
    "fermi_sea": lambda s: FermiSeaOrbitals(s.n, s.plane_waves, s.width, s.seed),
    "bands": lambda s: BandOrbitals(s.n, s.rs, s.plane_waves, s.width, s.seed),
}
TERMS: dict[str, Callable[[Sizes], Term]] = {
    "smooth_network": lambda s: network_term(s, _SOFTENING_BOHR),
    "pairs": lambda s: PairCorrelationTerm(s.rs),
}
