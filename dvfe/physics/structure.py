"""Distances, pair correlations and the protons' structure factor. Lengths are in bohr."""

import numpy as np

PAIRS = {
    f"g_{a}{b}": (a, b)
    for a, b in [("p", "p"), ("e", "p"), ("e", "e"), ("p", "He"), ("He", "He"), ("e", "He")]
}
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
    nuclei: np.ndarray, electrons: np.ndarray, box: float, helium: int = 0
) -> dict[str, np.ndarray]:
    """Those of `PAIRS` that the cell has, for each walker, `[W, bins]`; 1 if uncorrelated.

    `nuclei` is `[W, N, 3]`, of which the last are `helium`, and `electrons` is `[W, B, E, 3]`.
    """
    protons, alphas = np.split(nuclei[:, None], [nuclei.shape[1] - helium], axis=2)
    species, curves = {"p": protons, "He": alphas, "e": electrons}, {}
    for name, (a, b) in PAIRS.items():
        if min(species[a].shape[2], species[b].shape[2]) > (a == b):
            walkers = zip(species[a], species[b], strict=True)
            rows = [_pair_correlation(x, None if a == b else y, box) for x, y in walkers]
            curves[name] = np.array(rows)
    return curves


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
