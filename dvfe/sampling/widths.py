"""What a species' moves achieve, and their width, which follows their acceptance."""

from typing import Any, NamedTuple, Self

import tensorflow as tf

from dvfe.devices.moments import mean


class Moves(NamedTuple):
    """Means over the walkers of all replicas. The jump is squared, per particle and move."""

    acceptance: tf.Tensor
    width_bohr: tf.Tensor
    jump_bohr2: tf.Tensor

    @classmethod
    def of(cls, acceptance: tf.Tensor, width: Any, squared_jump: tf.Tensor) -> Self:
        acceptance, squared_jump = mean((acceptance, squared_jump))
        return cls(acceptance, width, squared_jump)

    def next_width(self, target: float, rate: Any, box: tf.Tensor) -> tf.Tensor:
        """Moves ln(width) by `rate` times the acceptance's excess over its `target`.

        Only a rate of 0 keeps the chain exactly reversible. Past L/4 a width gains nothing.
        """
        return tf.minimum(self.width_bohr * tf.exp(rate * (self.acceptance - target)), box / 4)

    def report(self, species: str) -> dict[str, tf.Tensor]:
        """By the columns of metrics.csv."""
        return {f"{species}_{name}": x for name, x in self._asdict().items()}
