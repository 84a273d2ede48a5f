"""Starting weights of the pair terms: least-squares fits to the RPA in the cell's k-space."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from dvfe.networks.electrons.terms.cusps import ELECTRON_CUSPS, PROTON_CUSPS
from dvfe.networks.layers.pair_terms import PairTerms
from dvfe.networks.layers.pairs import Pairs, Particles
from dvfe.networks.layers.weights import Weights
from dvfe.physics import rpa
from dvfe.physics.system import System

_GRID = 32
_REACH_IN_KF = 4.0
_RIDGE = 1e-4


def rpa_weights(system: System) -> dict[str, np.ndarray]:
    """The kernels of the wave function's four pair terms, by name."""
    fit = _Fit(system)
    electrons, protons = rpa.pair_correlations(fit.q, system.rs)
    weights: dict[str, np.ndarray] = {}
    for name, target, cusps in (
        ("electron", electrons, ELECTRON_CUSPS),
        ("proton", protons, PROTON_CUSPS),
    ):
        weights |= fit.kernels(f"{name}_jastrow", [fit.jastrow(target.jastrow, c) for c in cusps])
        weights |= fit.kernels(f"{name}_backflow", [fit.shift(target.backflow)] * len(cusps))
    return weights


class _Fit:
    """Fourier transforms the terms of one pair on a grid, and matches them up to 4 k_F."""

    def __init__(self, system: System) -> None:
        self._system, self._terms = system, PairTerms(system.rs, name="terms")
        whole = np.fft.fftfreq(_GRID, 1 / _GRID)
        mesh = np.reshape(np.meshgrid(whole, whole, whole, indexing="ij"), (3, -1))
        k = 2 * np.pi / system.box * mesh
        length = np.linalg.norm(k, axis=0)
        self._kept = (length > 0) & (length < _REACH_IN_KF * rpa.fermi_wave_number(system.rs))
        self.q, self._k_x = length[self._kept], k[0, self._kept]
        targets = Particles(tf.constant(mesh[:, None] * system.box / _GRID))
        # The source sits a hair off the grid's origin, where r has no gradient.
        self._pairs = Pairs(Particles(tf.fill((3, 1, 1), np.float64(1e-9))), targets, system.box)

    def jastrow(self, u: np.ndarray, cusp: float) -> np.ndarray:
        return self._solve(lambda w: self._terms.jastrow(w, self._pairs, (cusp,)), -u)

    def shift(self, chi: np.ndarray) -> np.ndarray:
        return self._solve(lambda w: self._terms.shift(w, self._pairs), 1j * self._k_x * chi)

    def kernels(self, name: str, kinds: list[np.ndarray]) -> dict[str, np.ndarray]:
        """The waves' coefficients are per source, and the fit had one source in place of N."""
        radial, waves = np.split(np.transpose(kinds), [self._terms.radial.kernel.shape[0]])
        return {f"{name}.radial.kernel": radial, f"{name}.waves.kernel": waves * self._system.n}

    def _solve(self, term: Callable[[Weights], tf.Tensor], target: np.ndarray) -> np.ndarray:
        """Errors count with q², as they do in the kinetic energy."""

        def transform(vector: np.ndarray) -> np.ndarray:
            values = term(Weights(self._terms, tf.constant(vector))).numpy()[0]
            spectrum = np.fft.fftn(values.reshape((_GRID,) * 3)).reshape(-1)[self._kept]
            return self.q * spectrum * (self._system.box / _GRID) ** 3

        count = len(self._terms.vector())
        fixed = transform(np.zeros(count))
        basis = np.array([transform(unit) - fixed for unit in np.eye(count)])
        normal = (basis.conj() @ basis.T).real
        wanted = (basis.conj() @ (self.q * target - fixed)).real
        return np.linalg.solve(normal + _RIDGE * np.trace(normal) * np.eye(count), wanted)
