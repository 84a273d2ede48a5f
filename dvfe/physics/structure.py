"""Distances, pair correlations and the protons' structure factor. Lengths are in bohr."""

import numpy as np

_BINS = 60
_MAX_HARMONIC = 7


def separations(first: np.ndarray, second: np.ndarray, box: float) -> np.ndarray:
    """Those of the nearest images, `[..., M, N, 3]`, from `[..., M, 3]` and `[..., N, 3]`."""
    apart = first[..., None, :] - second[..., None, :, :]
    return apart - box * np.round(apart / box)


def distances(first: np.ndarray, second: np.ndarray, box: float) -> np.ndarray:
    """The lengths of the `separations`."""
    return np.linalg.norm(separations(first, second, box), axis=-1)


def radii(box: float) -> np.ndarray:
    """The centres of the bins of g(r), which reach L/2."""
    return (np.arange(_BINS) + 0.5) * box / (2 * _BINS)


def pair_correlations(
    protons: np.ndarray, electrons: np.ndarray, box: float
) -> dict[str, np.ndarray]:
    """g_pp, g_ep and g_ee of each proton walker, `[W, bins]`; 1 for uncorrelated particles.

    `protons` is `[W, N, 3]` and `electrons` is `[W, B, N, 3]`.
    """
    pairs = {
        "g_pp": [_pair_correlation(s[None], None, box) for s in protons],
        "g_ep": [
            _pair_correlation(r, s[None], box) for s, r in zip(protons, electrons, strict=True)
        ],
        "g_ee": [_pair_correlation(r, None, box) for r in electrons],
    }
    return {name: np.array(rows) for name, rows in pairs.items()}


def _pair_correlation(first: np.ndarray, second: np.ndarray | None, box: float) -> np.ndarray:
    r = distances(first, first if second is None else second, box)
    if second is None:
        r = r[:, *np.triu_indices(first.shape[1], 1)]
    counts, edges = np.histogram(r, _BINS, (0, box / 2))
    return counts * box**3 / (r.size * 4 * np.pi / 3 * np.diff(edges**3))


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
