"""The slope of the electrons' energy in the positions of the nuclei, with a finite variance.

Let D move a nucleus, and with it each electron by the share w(r) that a space warp gives.
With the local energy E_L and the warp's Jacobian,

    dE = ⟨D E_L⟩ + 2 ⟨(E_L - E)(D ln|ψ| + Σ_i ∇w(r_i)/2)⟩.

The first term has no noise for an exact ψ. The second is Pulay's, and makes the result the exact
slope of the variational energy. Both come from one reverse pass through the kinetic energy.

Both diverge at a node of ψ, so each sample has the weight of `nodes.py`.

Where a filled and an empty level of ψ nearly cross, its orbitals turn as one over their gap. That
turning changes the energy only through the error of the levels, so it is limited.
"""

from collections.abc import Sequence

import tensorflow as tf

from dvfe.networks.electrons.nodes import sample_weight
from dvfe.networks.electrons.orbitals.eigenstates import LEAST_GAP
from dvfe.networks.electrons.wavefunction import Sites, WaveFunction
from dvfe.networks.layers.jets import Jet
from dvfe.networks.layers.weights import Weights
from dvfe.physics.cell import minimum_image
from dvfe.physics.ewald import Ewald

_WARP_BOHR = 2.0


def energy_slopes(
    psi: WaveFunction,
    ewald: Ewald,
    weights: Weights,
    excess: tf.Tensor,
    electrons: tf.Tensor,
    sites: Sites,
    orbitals: Sequence[tf.Tensor],
) -> list[tf.Tensor]:
    """Each sample's dE in hartree, for a unit step in the unstretched cell.

    Args:
        excess: E_L less an estimate of E that owes nothing to this sample, `[B]`.

    Returns:
        The slope `[B, N, 3]` at fixed orbitals, and then that in each part of them that varies.
    """
    varying, stretch = orbitals[psi.orbitals.constant_parts :], sites.stretch
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch([electrons, sites.protons, *varying])
        jet = psi.log_psi(psi.surroundings(weights, sites, orbitals), electrons, order=2)
        assert isinstance(jet, Jet)
        assert jet.laplacian is not None
        real, imaginary = tf.unstack(tf.reduce_sum(jet.jacobian**2, axis=1))
        kinetic = -(jet.laplacian[0] + real - imaginary) / (2 * stretch**2)
        energy = kinetic + sum(ewald(sites.protons, electrons)) / stretch
        weight = sample_weight(psi, real + imaginary, stretch)
        total = weight * (energy + 2 * excess * jet.value[0])
    of_electrons, of_nuclei, *of_orbitals = tape.gradient(
        total, [electrons, sites.protons, *varying]
    )
    box, reach = psi.composition.box(psi.rs), _WARP_BOHR / stretch[:, None, None, None]
    shares, divergence = space_warp(electrons, sites.protons, box, reach)
    of_nuclei += tf.matmul(shares, of_electrons, transpose_a=True)
    return [of_nuclei + (weight * excess)[:, None, None] * divergence, *of_orbitals]


def slope_through_orbitals(
    psi: WaveFunction,
    weights: Weights,
    sites: Sites,
    spectrum: Sequence[tf.Tensor],
    of_orbitals: Sequence[tf.Tensor],
) -> tf.Tensor:
    """What the slopes `of_orbitals` add to that in the nuclei, `[W, N, 3]`."""
    if len(spectrum) == 2:  # excited orbitals limit their own turning
        spectrum = [_parted(spectrum[0], psi.composition.electrons // 2), spectrum[1]]
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch(sites.protons)
        varying = psi.prepare_orbitals(weights, sites, spectrum)[psi.orbitals.constant_parts :]
    return tape.gradient(varying, sites.protons, list(of_orbitals))


def space_warp(
    electrons: tf.Tensor, nuclei: tf.Tensor, box: float, reach: tf.Tensor | float
) -> tuple[tf.Tensor, tf.Tensor]:
    """Each electron's shares in the nuclei, `[B, E, N]`, and Σ_i ∇w(r_i), `[B, N, 3]`.

    Any w that is 1 at its nucleus gives the same mean. w ∝ exp(-r/reach)/r² strains ψ less than the
    usual 1/r⁴ does, and has about three quarters of its variance in the metal.
    """
    apart = minimum_image(electrons[:, :, None] - nuclei[:, None], box)
    r = tf.norm(apart, axis=-1, keepdims=True)
    shares = tf.nn.softmax(-2 * tf.math.log(r) - r / reach, axis=2)
    slopes = -(2 / r + 1 / reach) * apart / r
    slopes -= tf.reduce_sum(shares * slopes, axis=2, keepdims=True)
    return shares[..., 0], tf.reduce_sum(shares * slopes, axis=1)


def _parted(levels: tf.Tensor, filled: int) -> tf.Tensor:
    """`levels` `[W, K]`, with those pushed away that lie within half of `LEAST_GAP` of mid-gap."""
    below, above = tf.split(levels, [filled, -1], axis=1)
    middle = (below[:, -1:] + above[:, :1]) / 2
    parts = tf.minimum(below, middle - LEAST_GAP / 2), tf.maximum(above, middle + LEAST_GAP / 2)
    return tf.concat(parts, axis=1)
