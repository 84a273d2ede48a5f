"""Kernels and programs that serve every density and temperature, so that they compile once."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

from dvfe.devices.kernels import Kernel
from dvfe.devices.replicas import Program, Replicas
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.electrons.ansatz import is_own
from dvfe.networks.layers.chunks import Chunked


class Parameters(NamedTuple):
    """All that a program must be told of the density matrix.

    Attributes:
        vectors: each network's weights, `[P]`.
        rs, box: in bohr.
        kt: k_B T, in hartree.
        scale: the cell's side over that of `Portable.traced`. The kernels of that twin take
            positions divided by it, and give slopes that are that many times too steep.
    """

    vectors: Mapping[str, Any]
    rs: Any
    box: Any
    kt: Any
    scale: Any

    def with_vector(self, name: str, vector: Any) -> Self:
        return self._replace(vectors={**self.vectors, name: vector})


class Portable:
    """Makes the kernels of a model from the networks of `traced`, and the programs that use them.

    The default networks know rs only through a stretch, so a twin at rs=1 stands for all of their
    states. Any other model stands for itself, and shares nothing.
    """

    def __init__(self, model: DensityMatrix, replicas: Replicas, precision: str) -> None:
        form, self._system, self._replicas = model.architecture, model.system, replicas
        self.traced, self._identity = model, ""
        is_default = form.ansatz == "local" and form.has_energy and not form.flow_bond_blocks
        if is_default and is_own(parts := model.wavefunction.parts):
            twin = dataclasses.replace(model.system, rs=1.0)
            self.traced = DensityMatrix(twin, form, model.motion)
            self._identity = repr((model.system.composition, form, parts, precision))
        self._unshared: dict[str, Program] = {}

    def parameters(self, vectors: Mapping[str, Any]) -> Parameters:
        system = self._system
        scale = system.rs / self.traced.system.rs
        return Parameters(vectors, float(system.rs), system.box, system.kt, scale)

    def kernel(self, name: str, chunked: Chunked) -> Kernel:
        """It may depend on nothing but its arguments, its `name`, the networks and the atoms."""
        return Kernel(chunked, self._key(name))

    def program(self, name: str, function: Callable[..., Any]) -> Program:
        """Likewise, and on the kind of motion and whether the fluid is dilute."""
        name = f"{name} {self.traced.motion} {self._system.is_dilute}"
        program = self._replicas.program(function, self._key(name))
        return program if self._identity else self._unshared.setdefault(name, program)

    def _key(self, name: str) -> str:
        return self._identity and f"{name} {self._identity}"
