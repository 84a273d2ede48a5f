"""Settings of the optimizer."""

import dataclasses
from typing import Any, NamedTuple

from dvfe.settings import Settings, setting


class UpdateRule(NamedTuple):
    """One network's settings at one step, as numbers or tensors."""

    rate: Any
    damping: float
    max_norm: Any
    momentum: float


@dataclasses.dataclass(frozen=True)
class Optimizer(Settings):
    """Rates refer to the cell's free energy in Ry·rs², as in the code of Xie et al."""

    wavefunction_rate: float = setting(0.02, "Learning rate of ψ.", low=0)
    wavefunction_damping: float = setting(0.003, "Shift of ψ's Fisher matrix.", low=1e-12)
    wavefunction_max_norm: float = setting(3e-3, "Largest squared Fisher norm of a step.", low=0)
    wavefunction_momentum: float = setting(0.9, "SPRING momentum of ψ.", low=0, high=0.999)
    flow_rate: float = setting(
        0.35,
        "Learning rate of the flow. Over the learned base it is a share of Newton's step, which "
        "the measured noise lowers further.",
        low=0,
    )
    flow_damping: float = setting(100.0, "Shift of the flow's Fisher matrix.", low=1e-12)
    flow_max_norm: float = setting(3e-2, "Largest squared Fisher norm of a step.", low=0)
    flow_momentum: float = setting(0.0, "SPRING momentum of the flow.", low=0, high=0.999)
    hold_energy: bool = setting(False, "Keep U as it starts, so that the flow alone adapts p.")
    rate_decay: float = setting(0.02, "Both rates fall as 1/(1 + decay·step).", low=0)
    clip: float = setting(
        5.0, "Energies are clipped, in the gradient only, at this many mean deviations.", low=0.1
    )
    pretrain_steps: int = setting(
        60,
        "Steps that fit a new flow over the uniform base to a model potential first. A warm start "
        "at another rs or temperature takes a third as many.",
        low=0,
        high=10**6,
    )
    max_rollbacks: int = setting(3, "Rollbacks before a diverging run stops.", low=0)

    def rule(self, network: str, step: Any, rollbacks: Any) -> UpdateRule:
        """Each rollback halves the length of all later steps."""
        rate, damping, norm, momentum = (
            getattr(self, f"{network}_{n}") for n in UpdateRule._fields
        )
        caution = 0.5**rollbacks
        rate *= caution / (1 + self.rate_decay * step)
        return UpdateRule(rate, damping, norm * caution**2, momentum)
