"""Checks on what a user passes in, so that a bad argument is an `IcbfError` that names it."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from icbf_ros.errors import IcbfError, refusal
from icbf_ros.plane import Array


def numbers(name: str, value: Any) -> Array:
    """NumPy alone would take None for NaN, and drop the imaginary part of a complex number."""
    try:
        array = np.asarray(value)
        kind = array.dtype.kind
        if kind in "fiub" or (kind == "O" and all(item is not None for item in array.flat)):
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise refusal(name, value, "an array of real numbers")


def positive(name: str, value: Any) -> float:
    number = value.item() if isinstance(value, np.ndarray) and not value.shape else value
    if not (isinstance(number, Real) and 0 < float(numbers(name, number)) < math.inf):
        raise refusal(name, value, "positive and finite")
    return float(number)


def function(name: str, given: Any) -> Callable[[Array], Array]:
    """The same function, whose result is checked. The errors that an argument of the wrong size
    causes in it become an `IcbfError`, with the original as its cause."""
    if not callable(given):
        raise refusal(name, given, "a function")
    result = f"the result of {name}"

    def checked(argument: Array) -> Array:
        try:
            value = given(argument)
        except (ValueError, TypeError, IndexError) as error:
            cause = " ".join(str(error).split())
            raise IcbfError(
                f"{name} failed on an argument of the shape {argument.shape}: {cause}"
            ) from error
        return numbers(result, value)

    return checked


def optional_function(name: str, given: Any) -> Callable[[Array], Array] | None:
    return None if given is None else function(name, given)
