"""What the electrons see of each proton walker. It is made once for all that samples them."""

from typing import NamedTuple

import tensorflow as tf

from dvfe.devices.collectives import own_shard, replica_count
from dvfe.networks.electrons.wavefunction import Sites
from dvfe.physics.thermodynamics import STRETCH
from dvfe.sampling.electrons.excitations import Excitations, Heat
from dvfe.sampling.motion.protocol import Motion
from dvfe.sampling.portable import Parameters, Portable
from dvfe.sampling.walkers import Walkers


class Scene(NamedTuple):
    """All that fixes ψ for each of W proton walkers, as the kernels of `Portable.traced` take it.

    Attributes:
        spectrum: as `DensityMatrix` describes it.
        orbitals: what ψ's orbitals have prepared.
        heat: None unless the electrons are thermal.
    """

    sites: Sites
    spectrum: list[tf.Tensor]
    orbitals: list[tf.Tensor]
    heat: Heat | None

    def rows(self, at: Parameters, electrons: tf.Tensor) -> list[tf.Tensor]:
        """Those of ψ's kernels, for `electrons` `[W, ..., E, 3]` in bohr."""
        samples = tf.reshape(electrons, (-1, *electrons.shape[-2:])) / at.scale
        return [samples, *self.sites, *self.orbitals]


class Scenes:
    """A part of programs."""

    def __init__(self, portable: Portable, motion: Motion) -> None:
        model, self._motion = portable.traced, motion
        self._spectra = portable.kernel("spectra", model.spectra) if model.has_spectrum else None
        self._nearby_states = portable.kernel("nearby states", model.nearby_states)
        self._prepared = portable.kernel("orbitals", model.prepared)
        self._excitations = Excitations(portable) if model.architecture.is_thermal else None

    def of(self, at: Parameters, walkers: Walkers, redraw: bool = False) -> tuple[Scene, Walkers]:
        """If told to `redraw`, thermal electrons take new occupations, which displaces them."""
        vector, heat = at.vectors["wavefunction"], None
        stretches = own_shard(self._motion.stretches(walkers.protons.shape[0] * replica_count()))
        sites = Sites(walkers.protons / at.scale, walkers.twists, stretches * at.scale)
        spectrum = self._spectra([vector], sites) if self._spectra else []
        if self._excitations:
            heat, walkers = self._excitations(at, walkers, sites, spectrum, redraw)
            spectrum = [*spectrum, walkers.occupations]
        return Scene(sites, spectrum, self._prepared([vector], [*sites, *spectrum]), heat), walkers

    def wider(self, at: Parameters, scene: Scene, protons: tf.Tensor) -> Scene:
        """In a cell that is `STRETCH` times as wide, for `protons` that are nearly the scene's own.

        They are given in bohr, before the stretch.
        """
        vector, spectrum, heat = at.vectors["wavefunction"], scene.spectrum, scene.heat
        sites = Sites(protons / at.scale, scene.sites.twist, scene.sites.stretch * STRETCH)
        if spectrum:
            levels, states, *occupations = spectrum
            (states,) = self._nearby_states([vector], [*sites, levels, states])
            spectrum = [levels, states, *occupations]
        if heat:
            heat = heat._replace(surplus=heat.surplus / STRETCH**2)
        return Scene(sites, spectrum, self._prepared([vector], [*sites, *spectrum]), heat)
