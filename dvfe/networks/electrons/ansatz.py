"""Builds the parts that `config.architecture.ANSATZES` names."""

import math
from collections.abc import Callable
from typing import NamedTuple

import tensorflow as tf

from dvfe.config.architecture import Ansatz
from dvfe.networks.electrons.frames import cell_frame, wedge_frame
from dvfe.networks.electrons.orbitals.eigenstates import EigenstateOrbitals
from dvfe.networks.electrons.orbitals.plane_waves import PlaneWaveOrbitals
from dvfe.networks.electrons.parts import Orbitals, Term
from dvfe.networks.electrons.terms.cusps import StretchedCuspsTerm
from dvfe.networks.electrons.terms.long_range import LongRangeTerm
from dvfe.networks.electrons.terms.neighbourhood import NeighbourhoodTerm
from dvfe.networks.electrons.terms.network import NetworkTerm
from dvfe.networks.electrons.terms.sites import SiteTerm


class Sizes(NamedTuple):
    """What any part may need to know. `n` counts the electrons."""

    n: int
    rs: float
    depth: int
    width: int
    pair_width: int
    harmonics: int
    plane_waves: int
    seed: int
    helium: bool = False


def network_term(s: Sizes, softening: float) -> Term:
    return NetworkTerm(s.n, s.rs, s.depth, s.width, s.pair_width, s.harmonics, softening, s.seed)


FRAMES: dict[str, Callable[[tf.Tensor], tuple[tf.Tensor | None, tf.Tensor]]] = {
    "cell": cell_frame,
    "wedge": wedge_frame,
}
ORBITALS: dict[str, Callable[[Sizes], Orbitals]] = {
    "plane_waves": lambda s: PlaneWaveOrbitals(s.n, s.plane_waves, s.width, s.seed),
    "eigenstates": lambda s: EigenstateOrbitals(s.n, s.plane_waves, s.helium),
}
TERMS: dict[str, Callable[[Sizes], Term]] = {
    "network": lambda s: network_term(s, softening=0.0),
    "stretched_cusps": lambda _: StretchedCuspsTerm(),
    "neighbourhood": lambda s: NeighbourhoodTerm(s.depth, s.width, s.pair_width, s.seed, s.helium),
    "sites": lambda s: SiteTerm(math.ceil(s.pair_width / 3), s.seed),
    "helium_sites": lambda s: SiteTerm(math.ceil(s.pair_width / 2), s.seed, helium=True),
    "long_range": lambda s: LongRangeTerm(s.n, s.helium),
}


def is_own(ansatz: Ansatz) -> bool:
    """Whether dvfe's source says all that its parts do, which it does not if a script adds one."""
    builders = [FRAMES[ansatz.frame], ORBITALS[ansatz.orbitals], *map(TERMS.get, ansatz.terms)]
    return all(x.__module__.startswith("dvfe.") for x in builders)


def built(ansatz: Ansatz, sizes: Sizes) -> tuple[list[Term], Orbitals]:
    names = [*ansatz.terms, *["helium_sites"] * (sizes.helium and "sites" in ansatz.terms)]
    return [TERMS[name](sizes) for name in names], ORBITALS[ansatz.orbitals](sizes)
