"""Kernels that serve every density and temperature, so that they are compiled once for all."""

from dvfe.devices.replicas import Replicas, ShardFunction
from dvfe.physics.system import System
from dvfe.sampling.hydrogen import Hydrogen


class Portable:
    """The model that kernels are traced from, which takes positions divided by `scale`.

    The default networks know rs only through a stretch, so a twin at rs=1 stands for all of their
    states. Any other model stands for itself.
    """

    def __init__(self, model: Hydrogen, replicas: Replicas, precision: str) -> None:
        form, n, self._replicas = model.architecture, model.system.n, replicas
        self.model, self._identity = model, ""
        if form.ansatz == "local" and model.base and not form.flow_bond_blocks:
            self.model = Hydrogen(System(n=n, rs=1.0), form, model.protons is None)
            self._identity = repr((n, form, precision))
        self.scale = model.system.rs / self.model.system.rs

    def key(self, name: str) -> str:
        """All that the graph of this name depends on; empty if it is not to be shared."""
        return self._identity and f"{name} {self._identity}"

    def map(self, name: str, function: ShardFunction) -> ShardFunction:
        return self._replicas.map(function, self.key(name))
