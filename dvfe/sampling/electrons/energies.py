"""The local energies of samples, in their cell and in a slightly wider one."""

import tensorflow as tf

from dvfe.networks.electrons.local_energy import LocalEnergy
from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.physics.rigid_stretch import Shifts, electron_shifts, quiet_shifts
from dvfe.physics.thermodynamics import STRETCH
from dvfe.sampling.electrons.scenes import Scene, Scenes
from dvfe.sampling.electrons.volume import energy_slope
from dvfe.sampling.portable import Parameters, Portable
from dvfe.sampling.spins import SpinCounter


class LocalEnergies:
    """A part of programs. Electrons are `[W, ..., E, 3]` in bohr, and results `[W, ...]`.

    If it `is_rigid`, a wider cell is that of `rigid_stretch.py`.
    """

    def __init__(
        self, portable: Portable, scenes: Scenes, spins: SpinCounter | None, is_rigid: bool
    ) -> None:
        model, self._scenes, self._spins, self.is_rigid = portable.traced, scenes, spins, is_rigid
        self._kinetic = portable.kernel("kinetic", model.kinetic)
        self._coulomb = portable.kernel("coulomb", model.coulomb)
        shifts = Chunked(
            lambda box, x, nuclei: electron_shifts(x, nuclei, box),
            chunk_size(96 * model.system.electrons**2),
        )
        self._electron_shifts = portable.kernel("rigid shifts", shifts)

    def of(self, at: Parameters, scene: Scene, electrons: tf.Tensor) -> LocalEnergy:
        """In hartree for the cell, with the drift per bohr.

        The kinetic energy of thermal electrons is less its `Heat.surplus`, which takes noise out of
        every mean and changes none.
        """
        rows, shape = scene.rows(at, electrons), electrons.shape[:-2]
        parts = self._kinetic([at.vectors["wavefunction"]], rows)
        parts += self._coulomb([], [rows[0], scene.sites.protons])
        energy = LocalEnergy(*(tf.reshape(x, (*shape, *x.shape[1:])) for x in parts))
        energy = energy.stretched(_for_samples(scene.sites.stretch, energy))
        if scene.heat:
            energy = energy._replace(
                kinetic=energy.kinetic - _for_samples(scene.heat.surplus, energy)
            )
        return energy._replace(drift=energy.drift / at.scale)

    def volume_slope(
        self, at: Parameters, scene: Scene, electrons: tf.Tensor, here: LocalEnergy
    ) -> tf.Tensor:
        """`energy_slope`, for `electrons` `[W, M, B, E, 3]` that have the energies `here`."""
        protons = scene.sites.protons * at.scale
        if not self.is_rigid:
            return energy_slope(
                here, self.of(at, self._scenes.wider(at, scene, protons), electrons)
            )
        nuclei, samples = (
            self.nuclear_shifts(at, protons),
            tf.reshape(electrons, (-1, *electrons.shape[-2:])),
        )
        field, divergence = self._electron_shifts([at.box], [samples, protons])
        shifts = Shifts(
            tf.reshape(field, electrons.shape), tf.reshape(divergence, here.total.shape)
        )
        moved, entropy = nuclei.moved(protons, STRETCH), nuclei.log_jacobian(STRETCH)
        if self._spins:
            entropy += self._spins(at, moved).entropy - self._spins(at, protons).entropy
        wider = self.of(at, self._scenes.wider(at, scene, moved), shifts.moved(electrons, STRETCH))
        # The Jacobians add to the nuclei's own free energy, and to ln|ψ|.
        v_pp = wider.v_pp - at.kt * _for_samples(entropy, wider)
        log_abs = wider.log_abs + shifts.log_jacobian(STRETCH) / 2
        return energy_slope(here, wider._replace(v_pp=v_pp, log_abs=log_abs))

    def nuclear_shifts(self, at: Parameters, protons: tf.Tensor) -> Shifts:
        return quiet_shifts(protons, at.box, self.is_rigid)


def _for_samples(values: tf.Tensor, energy: LocalEnergy) -> tf.Tensor:
    """Each walker's value `[W]`, to broadcast over its samples."""
    return tf.reshape(values, (-1, *[1] * (energy.kinetic.shape.rank - 1)))
