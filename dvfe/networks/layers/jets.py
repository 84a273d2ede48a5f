"""Jets: values that carry their Jacobian and Laplacian forward.

Every function here takes a plain tensor or a `Jet`, so a layer is written once and gives ln ψ,
the flow's Jacobian or the kinetic energy, by what it is fed. Features come first, `[F, ...]`,
and a Jacobian has its D directions second, `[F, D, ...]`. Code that handles both therefore
names the other axes from the end.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import tensorflow as tf

TensorMap: TypeAlias = Callable[[tf.Tensor], tf.Tensor]


@dataclasses.dataclass(frozen=True)
class Jet:
    """A value `[F, ...]`, its Jacobian `[F, D, ...]` and, at second order, its Laplacian.

    The other operand of + or * is a jet, a number, or a constant tensor that broadcasts.
    """

    value: tf.Tensor
    jacobian: tf.Tensor
    laplacian: tf.Tensor | None

    def __add__(self, other: "Field | float") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.jacobian, self.laplacian)
        laplacian = None if self.laplacian is None else self.laplacian + other.laplacian
        return Jet(self.value + other.value, self.jacobian + other.jacobian, laplacian)

    def __mul__(self, other: "Field | float") -> "Jet":
        if not isinstance(other, Jet):
            spread: Any = other
            if tf.is_tensor(spread) and spread.shape.rank == self.value.shape.rank:
                spread = spread[:, None]
            laplacian = None if self.laplacian is None else self.laplacian * other
            return Jet(self.value * other, self.jacobian * spread, laplacian)
        jacobian = self.jacobian * other.value[:, None] + self.value[:, None] * other.jacobian
        laplacian = None
        if self.laplacian is not None:
            cross = dot_directions(self.jacobian, other.jacobian)
            laplacian = self.laplacian * other.value + 2 * cross + self.value * other.laplacian
        return Jet(self.value * other.value, jacobian, laplacian)

    __radd__ = __add__
    __rmul__ = __mul__


Field: TypeAlias = Jet | tf.Tensor


def value(x: Field) -> tf.Tensor:
    return x.value if isinstance(x, Jet) else x


def dot_directions(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
    """∇a·∇b from two Jacobians."""
    return short_sum(first * second, axis=1)


def short_sum(x: tf.Tensor, axis: int) -> tf.Tensor:
    """A sum that is spelled out over up to three terms, so that XLA fuses it with its users."""
    return tf.add_n(tf.unstack(x, axis=axis)) if x.shape[axis] <= 3 else tf.reduce_sum(x, axis)


def linear(operation: TensorMap, x: Field) -> Field:
    """Applies a linear operation, which must leave room for the direction axis."""
    if not isinstance(x, Jet):
        return operation(x)
    laplacian = None if x.laplacian is None else operation(x.laplacian)
    return Jet(operation(x.value), operation(x.jacobian), laplacian)


def features(x: Field, start: int, stop: int) -> Field:
    return linear(lambda part: part[start:stop], x)


def sum_features(x: Field) -> Field:
    """`[F, ...]` to `[1, ...]`."""
    return linear(lambda part: short_sum(part, axis=0)[None], x)


def concat(fields: Sequence[Field]) -> Field:
    """Joins the features of fields that are all tensors or all jets."""
    if not isinstance(fields[0], Jet):
        return tf.concat(fields, axis=0)
    second_order = fields[0].laplacian is not None
    return Jet(
        tf.concat([x.value for x in fields], axis=0),
        tf.concat([x.jacobian for x in fields], axis=0),
        tf.concat([x.laplacian for x in fields], axis=0) if second_order else None,
    )


def chain(x: Field, result: tf.Tensor, slope: tf.Tensor, curvature: tf.Tensor) -> Field:
    """An elementwise f(x), given f, f' and f'' at x: ∇²f = f' ∇²x + f'' |∇x|²."""
    if not isinstance(x, Jet):
        return result
    laplacian = None
    if x.laplacian is not None:
        laplacian = slope * x.laplacian + curvature * dot_directions(x.jacobian, x.jacobian)
    return Jet(result, slope[:, None] * x.jacobian, laplacian)


def tanh(x: Field) -> Field:
    result = tf.tanh(value(x))
    slope = 1 - result * result
    return chain(x, result, slope, -2 * result * slope)


def square(x: Field) -> Field:
    return chain(x, value(x) * value(x), 2 * value(x), tf.constant(2, value(x).dtype))


def sqrt(x: Field) -> Field:
    root = tf.sqrt(value(x))
    return chain(x, root, 0.5 / root, -0.25 / (root * value(x)))


def exp(x: Field) -> Field:
    result = tf.exp(value(x))
    return chain(x, result, result, result)


def reciprocal(x: Field) -> Field:
    result = 1 / value(x)
    return chain(x, result, -result * result, 2 * result * result * result)


def at_most(x: Field, limit: float) -> Field:
    """min(x, limit), with the derivatives of x: it is for functions that are flat at the limit."""
    capped = tf.minimum(value(x), limit)
    return dataclasses.replace(x, value=capped) if isinstance(x, Jet) else capped


def positive_cube(x: Field) -> Field:
    """max(x, 0)³, which has two continuous derivatives."""
    positive = tf.nn.relu(value(x))
    square = positive * positive
    return chain(x, square * positive, 3 * square, 6 * positive)


def inner_products(rows: Field, columns: Field) -> Field:
    """Σ_f rows_fi columns_fj: `[F, B, I]` and `[F, B, J]` to `[1, B, I, J]`."""

    def product(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
        return tf.einsum("fbi,fbj->bij", first, second)[None]

    if not isinstance(rows, Jet):
        return product(rows, columns)
    jacobian = tf.einsum("fdbi,fbj->dbij", rows.jacobian, columns.value)
    jacobian += tf.einsum("fbi,fdbj->dbij", rows.value, columns.jacobian)
    cross = tf.einsum("fdbi,fdbj->bij", rows.jacobian, columns.jacobian)[None]
    laplacian = product(rows.laplacian, columns.value) + product(rows.value, columns.laplacian)
    return Jet(product(rows.value, columns.value), jacobian[None], laplacian + 2 * cross)
