"""Moments of the differences between treatments that share their seeds."""

import math
from typing import Any

import numpy as np

from crs_service.arrays import Floats, Ints, Records, compiled
from crs_service.observations.joint import add_vector, triangle
from crs_service.observations.moments import add_value

DIFFERENCE = np.dtype(
    [
        ("count", "<i8"),
        ("mean", "<f8"),
        ("m2", "<f8"),
        ("m3", "<f8"),
        ("high", "<f8"),  # the largest so far; the least is that of the reversed pair, negated
    ]
)


@compiled
def pair_up(layers: Records, joint: Floats, indexes: Ints, values: Floats) -> None:
    """Add the differences between some new runs and the earlier ones on their seeds.

    `values` is new runs by treatments by the columns of `Measures`, with NaN where there is no run.
    `layers[layer, row, a, b]` covers a's value less b's.
    """
    components = np.empty(values.shape[2] - len(layers))
    for run in range(len(indexes)):
        row, a = divmod(indexes[run], layers.shape[2])
        for b in range(layers.shape[2]):
            if a == b or not math.isfinite(values[run, a, 0] - values[run, b, 0]):
                continue
            for layer in range(len(layers)):
                difference = values[run, a, layer] - values[run, b, layer]
                _add_difference(layers[layer, row, a, b], difference)
                _add_difference(layers[layer, row, b, a], -difference)
            if len(components):
                high, low = max(a, b), min(a, b)
                for at in range(len(layers), values.shape[2]):
                    components[at - len(layers)] = values[run, high, at] - values[run, low, at]
                add_vector(joint[row, triangle(high - 1, low)], components)


@compiled
def add_differences(differences: Records, a: int, b: int, of_a: Floats, of_b: Floats) -> None:
    """Add to one context's `differences` the outputs of a and b on the same seeds, as far as b has
    any. A seed on which either has no observation is passed over."""
    for at in range(len(of_b)):
        difference = of_a[at] - of_b[at]
        if math.isfinite(difference):
            _add_difference(differences[a, b], difference)
            _add_difference(differences[b, a], -difference)


@compiled
def _add_difference(moments: Any, value: float) -> None:
    n = moments.count + 1
    step = (value - moments.mean) / n
    moments.m3 += step**3 * n * (n - 1) * (n - 2) - 3 * step * moments.m2
    moments.high = value if n == 1 else max(moments.high, value)
    add_value(moments, value)
