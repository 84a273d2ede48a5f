"""The parts that only stored runs have: the ansatzes `cusp` and `bands`, and bond blocks.

Importing this adds them to the networks' lists of parts. No new run can start from them untrained.
"""

from dvfe.networks.electrons.ansatz import ORBITALS, TERMS, network_term
from dvfe.networks.protons.flow import OLD_BLOCKS
from dvfe.storage.old_forms.bond_shift import BondShift
from dvfe.storage.old_forms.orbitals import BandOrbitals, FermiSeaOrbitals
from dvfe.storage.old_forms.pair_correlation import PairCorrelationTerm

_SOFTENING_BOHR = 0.4

ORBITALS["fermi_sea"] = lambda s: FermiSeaOrbitals(s.n, s.plane_waves, s.width, s.seed)
ORBITALS["bands"] = lambda s: BandOrbitals(s.n, s.rs, s.plane_waves, s.width, s.seed)
TERMS["smooth_network"] = lambda s: network_term(s, _SOFTENING_BOHR)
TERMS["pairs"] = lambda s: PairCorrelationTerm(s.rs)
OLD_BLOCKS["bond"] = BondShift
