"""Read the ways of naming a derivative, and call a user's function on points."""

from collections.abc import Callable
from numbers import Integral
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from femcount.errors import InputError
from femcount.geometry.arrays import Floats, as_floats
from femcount.geometry.calling import call_on_points

Derivative: TypeAlias = int | str | tuple[int, ...]
PointFunction: TypeAlias = Callable[[Floats], ArrayLike]


def derivative_axes(derivative: Derivative, dimension: int) -> tuple[int, ...]:
    """The axis of each differentiation: () for values, (0, 1) for "xy" or the orders (1, 1)."""
    orders: tuple[object, ...] = ()
    if isinstance(derivative, str):
        if set(derivative) <= set("xy"[:dimension]):
            orders = tuple(derivative.count(axis) for axis in "xy"[:dimension])
    elif isinstance(derivative, tuple | list | np.ndarray):
        orders = tuple(derivative)
    elif dimension == 1 or derivative == 0:
        orders = (derivative,) * dimension
    counts = [int(order) for order in orders if isinstance(order, Integral) and int(order) >= 0]
    if not len(counts) == len(orders) == dimension or sum(counts) > 2:
        choices = (
            "0, 1 or 2" if dimension == 1 else '0, "x", "y", "xx", "xy", "yy" or orders like (1, 0)'
        )
        raise InputError(f"derivative must be {choices} in {dimension}-D; got {derivative!r}.")
    return tuple(axis for axis, count in enumerate(counts) for _ in range(count))


def sample(function: PointFunction, points: Floats, name: str, columns: int = 1) -> Floats:
    """The finite values (N, columns) of a user's function at points (N, d)."""
    if not callable(function):
        raise InputError(f"{name} must be a function of an array of points, one point a row.")
    values = as_floats(call_on_points(function, points.copy()), f"The result of {name}")
    shape = (len(points), columns)
    if values.ndim == 0:
        values = np.full(shape, values)
    elif columns == 1 and values.ndim == 1:
        values = values[:, None]
    if values.shape != shape:
        raise InputError(
            f"{name} must return {columns} value(s) for each row of its {points.shape} argument; "
            f"it returned shape {values.shape}."
        )
    finite = np.isfinite(values).all(axis=1)
    if not finite.all():
        raise InputError(
            f"{name} is not finite at {points[finite.argmin()].tolist()}; "
            "it must be defined on the whole mesh."
        )
    return values
