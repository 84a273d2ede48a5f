"""Distances, the bins of g(r), and the protons' structure factor. Lengths are in bohr."""

import numpy as np

PAIRS = {
    f"g_{a}{b}": (a, b)
    for a, b in [("p", "p"), ("e", "p"), ("e", "e"), ("p", "He"), ("He", "He"), ("e", "He")]
}
BINS = 60
_MAX_HARMONIC = 7


def distances(first: np.ndarray, second: np.ndarray, box: float) -> np.ndarray:
    """Those of the nearest images, `[..., M, N]`, from `[..., M, 3]` and `[..., N, 3]`."""
    apart = first[..., None, :] - second[..., None, :, :]
    return np.linalg.norm(apart - box * np.round(apart / box), axis=-1)


def radii(box: float) -> np.ndarray:
    """The centres of the bins of g(r), which reach L/2."""
    return (np.arange(BINS) + 0.5) * box / (2 * BINS)


def structure_factor(protons: np.ndarray, box: float) -> tuple[np.ndarray, np.ndarray]:
    """S(k) = |Σ_I exp(ik·s_I)|²/N, averaged over each shell of equal |k| > 0.

    Returns:
        |k| in 1/bohr, `[shells]`, and each walker's S, `[W, shells]`.
    """
    harmonics = np.arange(-_MAX_HARMONIC, _MAX_HARMONIC + 1)
    squared = np.sum(np.stack(np.meshgrid(*[harmonics**2] * 3)), axis=0).reshape(-1)
    shells = np.unique(squared[(squared > 0) & (squared <= _MAX_HARMONIC**2)])
    rows = []
    for positions in protons:
        x, y, z = np.exp(2j * np.pi / box * positions.T[..., None] * harmonics)
        density = x.T @ (y[:, :, None] * z[:, None]).reshape(len(positions), -1)
        rows.append(np.bincount(squared, np.abs(density.reshape(-1)) ** 2)[shells])
    sizes = np.bincount(squared)[shells]
    return 2 * np.pi / box * np.sqrt(shells), np.array(rows) / (sizes * protons.shape[1])
