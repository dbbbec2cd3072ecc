"""How far a drug's level in the blood lies from its target, for a patient drawn at random."""

import math
import random

CLEARANCE_A_KILOGRAM = {"normal": 0.068, "impaired": 0.04}
TARGET = 10.0


def simulate(context: dict, treatment: str, seed: int, parameters: dict) -> float:
    typical = CLEARANCE_A_KILOGRAM[context["kidneys"]] * context["kilograms"]
    clearance = typical * random.Random(seed).lognormvariate(0, 0.3)
    return abs(math.log(parameters["dose"] / clearance / TARGET))
