"""Which atom each electron starts on.

Chains turn a spin over only slowly where molecules are far apart. A molecule that starts with
parallel spins stays half a hartree too high for hundreds of moves, so none starts so.
"""

import numpy as np

from dvfe.physics.system import System


def starting_hosts(
    nuclei: np.ndarray, system: System, batch: int, random: np.random.Generator
) -> np.ndarray:
    """The index of a nucleus for each electron, `[W, B, E]`, around `nuclei` `[W, N, 3]`.

    Every atom is neutral. In a dilute cell, each helium atom and each pair of nearest protons also
    has one electron of either spin, and chance says which proton has which.
    """
    count, protons = len(nuclei), system.composition.bonding
    if not system.is_dilute:
        return random.permuted(np.tile(system.composition.hosts, (count, batch, 1)), axis=-1)
    distinct, copies = np.unique(nuclei[:, :protons], axis=0, return_inverse=True)
    bonds = np.array([_nearest_pairs(x, system.box) for x in distinct])[copies.ravel()]
    atoms = np.tile(np.arange(protons, system.n)[:, None], (count, 1, 2))
    pairs = np.concatenate([bonds, atoms], axis=1)[:, None].repeat(batch, axis=1)
    return random.permuted(pairs, axis=-1).swapaxes(-1, -2).reshape(count, batch, -1)


def _nearest_pairs(protons: np.ndarray, box: float) -> np.ndarray:
    """`[N/2, 2]`: the closest two of `protons` `[N, 3]`, the closest of the rest, and so on."""
    gaps = protons[:, None] - protons
    squares = np.sum((gaps - box * np.round(gaps / box)) ** 2, axis=-1)
    np.fill_diagonal(squares, np.inf)
    pairs = np.empty((len(protons) // 2, 2), int)
    for pair in pairs:
        pair[:] = divmod(np.argmin(squares), len(protons))
        squares[pair], squares[:, pair] = np.inf, np.inf
    return pairs
