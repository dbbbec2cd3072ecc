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
def pair_up(
    layers: Records, joint: Floats, indexes: Ints, values: Floats, matches: Ints, theirs: Floats
) -> None:
    """Add a difference for each row of `matches`: a run, and a treatment that has run its seed.

    `indexes` and `values` are by run, and `theirs` by match. Values have the columns of `Measures`.
    `layers[layer, row, a, b]` covers a's value less b's.
    """
    components = np.empty(values.shape[1] - len(layers))
    for match in range(len(matches)):
        run, b = matches[match, 0], matches[match, 1]
        row, a = divmod(indexes[run], layers.shape[2])
        if not math.isfinite(values[run, 0] - theirs[match, 0]):
            continue
        for layer in range(len(layers)):
            difference = values[run, layer] - theirs[match, layer]
            _add_difference(layers[layer, row, a, b], difference)
            _add_difference(layers[layer, row, b, a], -difference)
        if len(components):
            for at in range(len(components)):
                difference = values[run, len(layers) + at] - theirs[match, len(layers) + at]
                components[at] = difference if a > b else -difference
            add_vector(joint[row, triangle(max(a, b) - 1, min(a, b))], components)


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
