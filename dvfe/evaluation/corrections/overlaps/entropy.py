"""The entropy that excited states lose because they are not orthogonal.

A mixture of normalised states with probabilities p and overlaps O has less entropy than -Σ p ln p.
To second order in O, with x = ln(p_n/p_m), it lacks

    Σ_n p_n Σ_{m: x > 0} |O_nm|² x/(exp(x) - 1).

A Jastrow factor and a backflow mostly couple states that differ in one or two orbitals. If T_ai is
the ratio of ψ with orbital a in place of i to ψ, then such overlaps are means of T, and of products
of two T, over |ψ|². Two independent chains give each factor of |O|², which leaves no bias.
"""

import numpy as np
import scipy.special

_CANDIDATES, _MOST_PAIRS = 200_000, 10_000


def lost_entropy(
    orbitals: np.ndarray, occupations: np.ndarray, levels: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """One state's part of that, in k_B, from single and from double excitations: `[2]`.

    Args:
        orbitals: `[2, M, E, K]`, at M samples of each chain. Spin down has their conjugates.
        occupations: `[2, K]`.
        levels: over k_B T, `[K]`.
    """
    ratios, costs = [], []
    for values, filled in zip(np.split(orbitals, 2, axis=2), occupations > 0, strict=True):
        ratios.append(np.linalg.solve(values[..., filled], values[..., ~filled]))
        costs.append(levels[~filled] - levels[filled, None])
    # The chains and their samples come last, `[spin, i, a, 2, M]`.
    t = np.stack([ratios[0], np.conj(ratios[1])]).transpose(0, 3, 4, 1, 2).copy()
    cost, norms, means = np.array(costs), np.mean(np.abs(t) ** 2, axis=(-2, -1)), t.mean(axis=-1)
    singles = np.sum(_weight(cost) * _squared(means) / norms)
    first, second, weights = _some_pairs(cost, random)
    (spin, i, a), (other, j, b) = first, second
    t -= means[..., None]
    exchanged = (spin == other)[:, None, None] * t[spin, j, a] * t[other, i, b]
    doubles = np.sum(t[first] * t[second] - exchanged, axis=-1) / (t.shape[-1] - 1)
    return np.array([singles, np.sum(weights * _squared(doubles) / (norms[first] * norms[second]))])


def _some_pairs(
    cost: np.ndarray, random: np.random.Generator
) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...], np.ndarray]:
    """Random pairs of single excitations, and weights that make their sum that over all doubles."""
    count = min(2 * cost.size**2, _CANDIDATES)
    drawn = random.integers(cost.size, size=(2, count))
    (spin, i, a), (other, j, b) = pairs = [np.unravel_index(x, cost.shape) for x in drawn]
    ways = np.where(spin != other, 1 / 2, (i != j) * (a != b) / 4)
    weights = ways * _weight(cost[pairs[0]] + cost[pairs[1]]) * cost.size**2 / count
    odds = np.minimum(1, weights * _MOST_PAIRS / (weights.sum() + 1e-300))
    kept = random.random(count) < odds
    first, second = (tuple(x[kept] for x in pair) for pair in pairs)
    return first, second, weights[kept] / odds[kept]


def _weight(cost: np.ndarray) -> np.ndarray:
    return (cost > 0) / scipy.special.exprel(np.maximum(cost, 0))


def _squared(means: np.ndarray) -> np.ndarray:
    """|⟨·⟩|², from the two chains' means `[..., 2]`."""
    return np.real(means[..., 0] * np.conj(means[..., 1]))
