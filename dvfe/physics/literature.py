"""Published values per atom, drawn as lines in figures. They are never used in a result.

SCAN+vv10 is interpolated in the tables of arXiv:2501.12925. The other methods are as quoted
by Xie et al. and in their analysis files.
"""

import math

from dvfe.physics.system import System
from dvfe.physics.thermodynamics import HEADLINE

# (rs, kelvin or None for a BCC lattice, atoms or None for the bulk, source, f, e, s, P)
_VALUES = (
    (1.25, 6000, 16, "Xie et al. 2023, N=16", -1.1696, -0.9365, 6.133, 489.6),
    (1.25, 6000, 32, "Xie et al. 2023, N=32", -1.1487, -0.9163, 6.117, 503.2),
    (1.25, 6000, 54, "Xie et al. 2023, N=54", -1.1366, -0.9038, 6.125, 521.0),
    (1.25, 6000, None, "CEIMC, Morales et al. 2010", -1.1474, -0.9098, 6.25, 553.0),
    (1.25, 6000, None, "SCAN+vv10, Cozza et al. 2025", None, -0.9157, 6.50, 559.0),
    (1.25, 6000, None, "DFT dynamics, in Morales et al. 2010", None, -0.9135, None, 565.1),
    (1.25, 6000, None, "Saumon et al. 1995, in Morales et al. 2010", None, None, None, 629.6),
    (4.0, 5000, 14, "Xie et al. 2023, N=14", -1.3613, -1.1074, 8.02, 1.24),
    (4.0, 5000, None, "RPIMC, Militzer and Ceperley 2001", None, -1.1176, None, 1.19),
    (1.31, None, 16, "Xie et al. 2023", None, -0.9788, None, None),
    (1.31, None, 16, "Holzmann et al. 2003", None, -0.9756, None, None),
    (1.31, None, 16, "Attaccalite and Sorella 2008", None, -0.9775, None, None),
)


def published_values(
    system: System, lattice: str | None, bulk: bool = False
) -> dict[str, dict[str, float]]:
    """Values of hydrogen by source and observable: of cells of this N, or else of the `bulk`.

    `lattice` is None if the protons move, or names theirs.
    """
    if system.n_helium or (lattice is not None and (lattice != "bcc" or system.twists != 1)):
        return {}
    state = None if lattice else system.temperature, None if bulk else system.n
    return {
        source: {name: v for name, v in zip(HEADLINE, values, strict=True) if v is not None}
        for rs, kelvin, atoms, source, *values in _VALUES
        if math.isclose(rs, system.rs) and (kelvin, atoms) == state
    }
