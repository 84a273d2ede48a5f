"""The extra error of stored points whose size correction lacked the slopes of the electrons' gap.

Their f follows that gap from point to point, and their s and P do not. The allowance for that was
chosen by hand, and stays so that the tables fitted to such points keep their values.
"""

import numpy as np

_CELL_RY = 0.1


def free_energy_variances(molecular_fractions: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """In Ry² per atom², `[P]`; 0 where either is not known."""
    return np.nan_to_num(_CELL_RY * molecular_fractions / atoms) ** 2
