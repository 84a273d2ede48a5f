"""Orbitals that are exact eigenstates of a learned one-body Hamiltonian."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from dvfe.networks.electrons.orbitals.factored_geminal import factored_log_det, wave_parts
from dvfe.networks.electrons.parts import DENSITY_FEATURES, Factors, Nuclei
from dvfe.networks.layers import jets
from dvfe.networks.layers.determinant import split_parts
from dvfe.networks.layers.jets import Field
from dvfe.networks.layers.neighbour_sums import chebyshev
from dvfe.networks.layers.weights import Linear, Network, Weights
from dvfe.physics import rpa
from dvfe.physics.cell import charged
from dvfe.physics.composition import HELIUM
from dvfe.physics.plane_waves import fermi_radius, waves_within
from dvfe.physics.waves import cos_sin

_POLYNOMIALS = 4
_FUNCTIONS = 5
# A direction of no symmetry. A trace of energy along it picks among a crystal's degenerate levels.
_OBLIQUE = (0.8, 0.58, 0.15)
_DEGENERATE = 0.03  # in k_F², over the filled levels: a tenth of the spacing of free ones
LEAST_GAP = 0.015  # in k_F²: about 1 eV in the metal, which is as well as the levels are known
_FIRST_ORDER_ONLY = "the orbitals have only first derivatives in the protons and the weights"
_MEAN_KINETIC = 0.6  # of k²/k_F² in the Fermi sea


class _Couplings(NamedTuple):
    """Waves n + twist `[B, K, 3]`; then H, in units of k_F², and the map M, each `[B, K, K]`."""

    waves: tf.Tensor
    hamiltonian: tf.Tensor
    undressing: tf.Tensor


@keras.saving.register_keras_serializable("dvfe")
class EigenstateOrbitals(Network):
    """The geminal D = Φ↑Φ↓†, whose Λ projects on the N/2 lowest states of H(S, twist).

    The basis is the `count` lowest plane waves at each twist. With q = k - k' and the nuclei's
    ρ_q = Σ_I Z_I exp(-iq·S_I)/N, H = k²/2 + ρ_q v, where v is the screened potential times
    learned functions of q, k² + k'² and rs. The Jastrow factor and the backflow respond to the
    nuclei too, at every q. The orbitals are therefore 1 + M times the eigenstates, where M = ρ_q m
    takes that response out within the basis. All functions are of k/k_F, so they serve any number
    N of electrons. An excited state fills other eigenstates, and each spin its own. The charge
    of `helium` has further functions v and m.
    """

    constant_parts = 2

    def __init__(self, n: int, count: int, helium: bool = False, **kwargs: Any) -> None:
        super().__init__(dict(n=n, count=count, helium=helium), **kwargs)
        self._n, self._count, self.occupations = n, count, None
        self._candidates = waves_within(fermi_radius(2 * count) + 2)
        sizes = DENSITY_FEATURES, _FUNCTIONS * _POLYNOMIALS
        self.series = Linear(*sizes, name="one_body")
        self.helium = Linear(*sizes, name=f"{HELIUM}one_body") if helium else None

    def hamiltonian(self, weights: Weights, nuclei: Nuclei) -> tf.Tensor:
        return self._couplings(weights, nuclei).hamiltonian

    def prepare(
        self, weights: Weights, nuclei: Nuclei, spectrum: Sequence[tf.Tensor]
    ) -> list[tf.Tensor]:
        """k/2π in 1/bohr, each wave's k²/k_F² less its mean, and the coefficients' two parts."""
        waves, hamiltonian, undressing = self._couplings(weights, nuclei)
        if len(spectrum) == 2:
            states = _lowest_states(hamiltonian, self._n // 2, *spectrum)
        else:
            states = _chosen_states(hamiltonian, self._n // 2, *spectrum)
        orbitals = states + undressing @ states
        if len(spectrum) > 2:
            orbitals = tf.stack(tf.split(orbitals, 2, axis=-1), axis=1)
        return [*self._basis(waves, nuclei), tf.math.real(orbitals), tf.math.imag(orbitals)]

    def log_det(self, prepared: Sequence[tf.Tensor], factors: Factors) -> Field:
        return factored_log_det(factors.coordinates, factors.hardness, *prepared)

    def values(
        self, weights: Weights, nuclei: Nuclei, states: tf.Tensor, factors: Factors
    ) -> tf.Tensor:
        """All orbitals of the eigenvectors `states`, at each electron: complex `[B, N, K]`."""
        waves, _, undressing = self._couplings(weights, nuclei)
        fields = jets.value(factors.coordinates), jets.value(factors.hardness)
        factor, cos, sin = wave_parts(*fields, *self._basis(waves, nuclei))
        return tf.complex(factor * cos, factor * sin) @ (states + undressing @ states)

    def _basis(self, waves: tf.Tensor, nuclei: Nuclei) -> tuple[tf.Tensor, tf.Tensor]:
        kinetic = tf.reduce_sum(waves**2, axis=-1) / fermi_radius(self._n) ** 2 - _MEAN_KINETIC
        return waves / nuclei.box, kinetic

    def _couplings(self, weights: Weights, nuclei: Nuclei) -> _Couplings:
        waves = self._lowest_waves(nuclei.twist)
        k, levels = waves / fermi_radius(self._n), self._levels(waves)
        identity = tf.eye(self._count, dtype=k.dtype)
        squares = tf.reduce_sum(k * k, axis=-1)
        sums = squares[:, :, None] + squares[:, None]
        q_squared = sums - 2 * tf.matmul(k, k, transpose_b=True) + identity
        basis = chebyshev((q_squared - 2) / (q_squared + 2), _POLYNOMIALS)
        rs, q = (nuclei.rs * nuclei.stretch)[..., None], tf.sqrt(q_squared)
        excess, differences = sums / 4 - 0.5, (squares[:, :, None] - squares[:, None]) / 2
        screened, response = (
            rpa.screened_potential(q_squared, rs),
            rpa.jastrow_per_electron(q, rs)[1],
        )
        response *= rpa.structure_factor(q, rs) / rpa.free_structure_factor(q)
        turns = tf.einsum("abn,bka->bkn", nuclei.protons.positions, waves / -nuclei.box)
        phases = tf.complex(*cos_sin(turns))

        def terms(series: Linear, start: float, charges: Any) -> list[tf.Tensor]:
            """ρ_q v and ρ_q m of these `charges`, whose functions are `start` plus the `series`."""
            coefficients = jets.value(series.apply(weights, nuclei.density_features()))[..., None]
            v, v_sum, m, m_sum, m_difference = (
                tf.add_n([c * t for c, t in zip(tf.unstack(part), basis, strict=True)])
                for part in tf.split(coefficients, _FUNCTIONS)
            )
            density = split_parts(tf.matmul(charged(phases, charges), phases, adjoint_b=True))
            real, imaginary = (x * (1 - identity) / self._n for x in tf.unstack(density))
            factors = (
                screened * (start + v + v_sum * excess),
                response * (start + m + m_sum * excess + m_difference * differences),
            )
            return [tf.complex(real * x, imaginary * x) for x in factors]

        potential, undressing = terms(self.series, 1.0, nuclei.protons.charges)
        if self.helium:
            own = terms(self.helium, 0.0, nuclei.protons.charges * nuclei.composition.is_helium)
            potential, undressing = potential + own[0], undressing + own[1]
        kinetic = tf.linalg.diag(levels)
        return _Couplings(waves, potential + tf.complex(kinetic, 0 * kinetic), undressing)

    def _lowest_waves(self, twist: tf.Tensor) -> tf.Tensor:
        waves = tf.constant(self._candidates, twist.dtype) + twist[:, None]
        _, lowest = tf.math.top_k(-self._levels(waves), self._count)
        return tf.gather(waves, lowest, batch_dims=1)

    def _levels(self, waves: tf.Tensor) -> tf.Tensor:
        k = waves / fermi_radius(self._n)
        along = tf.reduce_sum(k * _OBLIQUE, axis=-1)
        return tf.reduce_sum(k * k, axis=-1) / 2 + 1e-4 * along**2 + 1e-6 * along


def _lowest_states(
    hamiltonian: tf.Tensor, count: int, levels: tf.Tensor, states: tf.Tensor
) -> tf.Tensor:
    """The `count` first `states`, with the gradient that first-order perturbation theory gives.

    Only their span matters, so degeneracy among the filled or among the empty levels is harmless.
    A filled and an empty level that cross, as in a crystal's open shell, have no such gradient, and
    are kept from mixing.
    """
    gaps = levels[:, None, :count] - levels[:, count:, None]
    # With two filled levels the limit is the forces' `LEAST_GAP`, and rounding must not decide.
    is_open = gaps < -_DEGENERATE / count * (1 - 1e-6)
    response = tf.math.divide_no_nan(tf.cast(is_open, gaps.dtype), gaps)
    return _turning(hamiltonian, states[..., :count], states[..., count:], response)


def _chosen_states(
    hamiltonian: tf.Tensor, count: int, levels: tf.Tensor, states: tf.Tensor, occupations: tf.Tensor
) -> tf.Tensor:
    """The `states` that `occupations` `[B, 2, K]` fill, spin up first: `[B, K, 2·count]`.

    Two levels within `LEAST_GAP` are filled about equally often, so that their turning into each
    other is nearly all noise. It fades as they meet.
    """
    places = tf.cast(tf.round(tf.cumsum(occupations, axis=-1) * occupations), tf.int32) - 1
    choice = tf.concat(tf.unstack(tf.one_hot(places, count, dtype=occupations.dtype), axis=1), -1)
    gaps = levels[:, None] @ choice - levels[..., None]
    empty = tf.repeat(tf.linalg.matrix_transpose(1 - occupations), count, axis=-1)
    response = empty * gaps / tf.maximum(gaps**2, LEAST_GAP**2)
    return _turning(hamiltonian, states @ tf.cast(choice, states.dtype), states, response)


def _turning(
    hamiltonian: tf.Tensor, filled: tf.Tensor, others: tf.Tensor, response: tf.Tensor
) -> tf.Tensor:
    """`filled`, of which state i takes up `response[a, i]` ⟨a|δH|i⟩ of state a of the `others`."""

    @tf.custom_gradient
    def known(hamiltonian: tf.Tensor) -> Any:
        def gradient(cotangent: tf.Tensor) -> tf.Tensor:
            mixing = tf.matmul(others, cotangent, adjoint_a=True) * tf.cast(response, filled.dtype)
            barrier = tf.raw_ops.PreventGradient(input=hamiltonian, message=_FIRST_ORDER_ONLY)
            return tf.matmul(others @ mixing, filled, adjoint_b=True) + 0 * barrier

        return tf.identity(filled), gradient

    return known(hamiltonian)
