"""The ideal gas's constants of equilibrium, as splines that a lookup can read without SciPy.

`python -m tools.tabulation.models.ionised.reactions` writes the file anew, in a second.
"""

import numpy as np
from scipy.interpolate import make_interp_spline

from dvfe.substance.saha import REACTIONS_FILE
from dvfe.substance.spline import DEGREE
from tools.tabulation.models.ionised.chemical import log_constants

KELVINS = np.geomspace(20, 2e7, 140)

if __name__ == "__main__":
    light, heavy = (
        make_interp_spline(np.log(KELVINS), log_constants(isotope, KELVINS).T, DEGREE)
        for isotope in ("hydrogen", "deuterium")
    )
    np.savez(REACTIONS_FILE, knots=light.t, hydrogen=light.c, deuterium=heavy.c)
