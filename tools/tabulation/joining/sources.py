"""The models that the shipped table joins, and where each is listened to."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from tools.tabulation.joining.mesh import is_fluid
from tools.tabulation.joining.model_rows import Sample
from tools.tabulation.models.interface import Model, Species
from tools.tabulation.models.ionised.average_atom import AverageAtom
from tools.tabulation.models.ionised.chemical import IonisingGas
from tools.tabulation.models.ionised.plasma import FullyIonised

MODELS: tuple[Model, ...] = (IonisingGas(), AverageAtom(), FullyIonised())

# Errors grow where a model is dropped. Each of these limits was chosen by hand.
_SUPERCOOLING = 2.5  # by what factor below the melting line a model still guides the fit
# Pressure breaks the bond beyond this density and temperature, and the gas has no error for that.
_BONDED_G_CM3, _BONDED_KELVIN = 0.25, 1500.0
# Beyond this density the bond also softens, so a free molecule no longer tells the isotopes apart.
_STIFF_G_CM3 = 0.5
_OVERLAP = 2.0  # the factor in density over which both the atom and the plasma are used


def trusted(species: Species, samples: Sequence[Sample]) -> list[Sample]:
    """The samples, less the states at which they would mislead the fit or be counted twice."""
    density, kelvin = np.exp(samples[0].states.T)
    warmer = samples[0].states + np.log([1, _SUPERCOOLING])
    used = {x.name: x.usable & is_fluid(species, warmer, x.values) for x in samples}
    if species != "helium" and IonisingGas.name in used:
        used[IonisingGas.name] &= (density < _BONDED_G_CM3) | (kelvin < _BONDED_KELVIN)
    if species == "deuterium" and IonisingGas.name in used:
        used[IonisingGas.name] &= density < _STIFF_G_CM3
    if AverageAtom.name in used and FullyIonised.name in used:
        # The atom is the plasma with its screening to all orders, so they err together.
        atom = used[AverageAtom.name]
        used[FullyIonised.name] &= ~atom | (density * _OVERLAP > density[atom].max(initial=0))
    return [dataclasses.replace(x, usable=used[x.name]) for x in samples if used[x.name].any()]
