"""One patient's life with COPD, a year at a time.

docs/reference/case-studies.md gives the source of each equation. Figures that are assumed are
options.

Every random number has a fixed place in the patient's stream, whatever the treatment. Death comes
when the hazard, summed over life, reaches one exponential draw. That has the same distribution as
a draw in each year, but a treatment then moves each death a little and not a few deaths a lot,
which keeps paired differences small.
"""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from crs_problems.simulators.streams import normals, random_bits, uniform
from crs_service.plugin import Floats, Ints, Options, Records, compiled

SLOWER_DECLINE, FEWER_EXACERBATIONS, MORE_ACTIVITY, LESS_COUGH = range(4)

Chance = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]


class CopdOptions(Options):
    patients: int = Field(100, ge=1, le=10_000_000, description="averaged in one replication")
    outputs: bool = Field(False, description="give the QALYs and the life years by name")
    onset_ages: list[Annotated[int, Field(ge=40, le=99)]] = Field(
        [42, 47, 52, 57, 62, 67], min_length=1
    )
    pack_years: list[Annotated[int, Field(ge=0, le=200)]] = Field(
        [0, 10, 25, 35, 45, 55], min_length=1
    )
    bmi: list[Positive] = Field(
        [19, 25, 32], min_length=3, max_length=3, description="low, normal and high"
    )
    discount_rate: Chance = 0.035

    decline_factor: Positive = Field(0.9, description="the first treatment")
    exacerbation_time_factor: Positive = Field(1.6, description="the second treatment")
    activity_gain: float = Field(2.5, description="the third treatment, in SGRQ points")
    cough_factor: Chance = Field(0.5, description="the fourth treatment")

    smoker_share: Chance = 0.30
    least_onset_fev1: Positive = 0.5
    least_fev1_floor: Positive = 0.3
    least_predicted_fev1: Positive = 0.5
    least_utility: float = 0.0

    activity_intercept: float = 57.0
    activity_fev1: float = Field(-0.45, description="for each percent of predicted above 48")
    activity_age: float = Field(0.2, description="for each year above 65")
    activity_breathless: float = 8.0
    total_intercept: float = 3.0
    total_activity: float = 0.6
    total_cough: float = 4.0
    total_breathless: float = 4.0
    total_moderate: float = 3.0
    total_severe: float = 7.0
    total_pneumonia: float = 3.0

    pneumonia_rate: Chance = Field(0.04, description="in a year, at 65")
    pneumonia_age_slope: float = Field(0.03, ge=-1, le=1)
    pneumonia_low_bmi: Positive = 1.5
    pneumonia_admitted: Chance = 0.6
    mortality_factor: Positive = 2.0
    mortality_per_point: float = Field(1.027, ge=0.5, le=2, description="of the SGRQ total")


_LAST_AGE = 100
_AGES = np.arange(_LAST_AGE)
# The yearly chance of death at 40, 50, … 100, for men and for women.
_LIFE_TABLE = (
    (0.00132, 0.00301, 0.00780, 0.02040, 0.05383, 0.14341, 0.30802),
    (0.00084, 0.00197, 0.00485, 0.01284, 0.03654, 0.11196, 0.28671),
)
_BACKGROUND = -np.log1p(
    -np.exp([np.interp(_AGES, range(40, 101, 10), np.log(chances)) for chances in _LIFE_TABLE])
)
_BMI_RISK = (1.40, 1.0, 0.80)
_SEVERE_FATALITY, _PNEUMONIA_FATALITY = 0.063, 1607 / 19786
# The Cholesky factor of the covariance of a patient's effects on exacerbation rate and severity.
(_RATE_SD, _), (_SEVERITY_SHARED, _SEVERITY_OWN) = np.linalg.cholesky(
    [[0.6855, 0.08772], [0.08772, 2.2494]]
)
_DRAWS_AT_ONSET, _DRAWS_A_YEAR = 10, 5


def constants(options: CopdOptions) -> Records:
    """The options that are single numbers, as one record for compiled code."""
    numbers = {name: value for name, value in options if not isinstance(value, list | bool)}
    return np.array([tuple(numbers.values())], [(name, "f8") for name in numbers])


@compiled
def follow(
    settings: Records, bmi: Floats, contexts: Ints, treatments: Ints, seeds: Ints
) -> tuple[Floats, Floats]:
    """Mean QALYs and life years. A context is onset age, pack-years, BMI class and 1 if female."""
    p = settings[0]
    pneumonia = p["pneumonia_rate"] * np.exp(p["pneumonia_age_slope"] * (_AGES - 65))
    qalys, years = np.zeros(len(seeds)), np.zeros(len(seeds))
    for run, seed in enumerate(seeds):
        context, stream = contexts[run], random_bits(np.uint64(seed), 0)
        for patient in range(int(p["patients"])):
            gained, lived = _live(
                p,
                context,
                bmi[context[2]],
                treatments[run],
                pneumonia,
                random_bits(stream, patient),
            )
            qalys[run] += gained / p["patients"]
            years[run] += lived / p["patients"]
    return qalys, years


@compiled
def _lungs(
    p: Any, context: Ints, bmi: float, smoker: bool, stream: np.uint64
) -> tuple[float, float, float, float]:
    """Height in metres, and FEV1 in litres: at onset, its yearly slope, and its floor."""
    onset, pack_years, female = context[0], context[1], context[3]
    (z_height, z_start), (z_slope, z_floor) = normals(stream, 2), normals(stream, 4)
    height = 1.82657 - 0.00125 * onset + 0.00000231 * onset**2 + 0.06738 * z_height
    height -= female * (0.13093 + 0.0001651 * onset)
    square = height**2
    if female:
        start = 1.1487 - 0.0275 * onset + 0.97 * square - 0.00465 * pack_years + 0.36 * z_start
    else:
        start = 0.8064 - 0.0322 * onset + 1.27 * square - 0.00428 * pack_years + 0.54 * z_start
    start = max(start, p["least_onset_fev1"])
    slope = (-0.1543 if female else -0.16192) + 0.002344 * onset + 0.05835 * height
    slope += (0.000126 * bmi + 0.01807 - 0.00093 * onset) * square - 0.03074 * smoker
    floor = min(max(0.827 + 0.4295 * z_floor, p["least_fev1_floor"]), start)
    return height, start, slope + 0.02754 * z_slope, floor


@compiled
def _logistic(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@compiled
def _happens(rate: float, draw: float) -> bool:
    """Whether a year has at least one event. The first test spares most of the exponentials."""
    return draw < rate and draw < 1 - math.exp(-rate)


@compiled
def _live(
    p: Any, context: Ints, bmi: float, treatment: int, pneumonia: Floats, stream: np.uint64
) -> tuple[float, float]:
    onset, bmi_class, female = context[0], context[2], context[3]
    male = 1 - female
    hazard_left = -math.log(uniform(stream, 0))
    smoker = context[1] > 0 and uniform(stream, 1) < p["smoker_share"]
    height, start, slope, floor = _lungs(p, context, bmi, smoker, stream)
    (z_rate, z_severity), (z_cough, z_breath) = normals(stream, 6), normals(stream, 8)

    # The parts of each linear predictor that stay the same for life.
    cough_0 = (3.4534 if female else 4.4006) + 0.6036 * smoker + math.sqrt(2.7934) * z_cough
    breath_0 = (4.2012 if female else 4.8358) + 0.4177 * smoker + math.sqrt(3.6357) * z_breath
    rate_0 = -0.2014 - 0.1855 * male - 0.1867 * smoker - 0.01333 * bmi + _RATE_SD * z_rate
    severity_0 = -3.6901 + 0.4255 * male + 0.4211 * smoker - 0.009666 * bmi
    severity_0 += _SEVERITY_SHARED * z_rate + _SEVERITY_OWN * z_severity

    decline_factor = p["decline_factor"] if treatment == SLOWER_DECLINE else 1.0
    rate_factor = 1 / p["exacerbation_time_factor"] if treatment == FEWER_EXACERBATIONS else 1.0
    activity_0 = p["activity_intercept"] - (p["activity_gain"] if treatment == MORE_ACTIVITY else 0)
    cough_factor = p["cough_factor"] if treatment == LESS_COUGH else 1.0
    frailty, per_point = (
        p["mortality_factor"] * _BMI_RISK[bmi_class],
        math.log(p["mortality_per_point"]),
    )
    pneumonia_factor = p["pneumonia_low_bmi"] if bmi_class == 0 else 1.0
    pneumonia_fatal = p["pneumonia_admitted"] * _PNEUMONIA_FATALITY

    discount = math.log1p(p["discount_rate"])
    whole_year, weight, qalys, after_events = _discounted(1.0, discount), 1.0, 0.0, 0.0
    for year in range(_LAST_AGE - onset):
        age, place = onset + year, _DRAWS_AT_ONSET + _DRAWS_A_YEAR * year
        change = slope * year - 0.00146 * year**2
        fev1 = max(floor, start + min(change, 0.0) * decline_factor + max(change, 0.0))
        predicted = (
            3.95 * height - 0.025 * age - 2.60 if female else 4.30 * height - 0.029 * age - 2.49
        )
        percent = 100 * fev1 / max(predicted, p["least_predicted_fev1"])

        cough_chance = cough_factor * _logistic(cough_0 - 0.0412 * age - 0.9564 * fev1)
        cough = uniform(stream, place) < cough_chance
        breathless = uniform(stream, place + 1) < _logistic(
            breath_0 - 0.00891 * age - 1.9942 * fev1
        )
        activity = activity_0 + p["activity_fev1"] * (percent - 48) + p["activity_age"] * (age - 65)
        activity = min(max(activity + p["activity_breathless"] * breathless, 0.0), 100.0)
        total = p["total_intercept"] + p["total_activity"] * activity + after_events
        total += p["total_cough"] * cough + p["total_breathless"] * breathless
        total = min(max(total, 0.0), 100.0)
        utility = 0.9617 - 0.0013 * total - 0.0001 * total**2 + 0.0231 * male
        utility = max(utility, p["least_utility"])

        log_rate = rate_0 - 0.000823 * age - 0.005584 * percent + 0.01064 * total
        rate = rate_factor * math.exp(0.9706 * log_rate)
        severe = rate * _logistic(
            severity_0 + 0.009545 * age - 0.008095 * percent + 0.01781 * total
        )
        infections = pneumonia_factor * pneumonia[age]
        hazard = _BACKGROUND[female, age] * frailty * math.exp(per_point * (total - 46))
        hazard += _SEVERE_FATALITY * severe + pneumonia_fatal * infections
        if hazard >= hazard_left:
            part = hazard_left / hazard
            return qalys + weight * utility * _discounted(part, discount), year + part
        hazard_left -= hazard
        qalys += weight * utility * whole_year
        weight /= 1 + p["discount_rate"]

        after_events = (
            p["total_moderate"] * _happens(rate - severe, uniform(stream, place + 2))
            + p["total_severe"]
            * _happens((1 - _SEVERE_FATALITY) * severe, uniform(stream, place + 3))
            + p["total_pneumonia"]
            * _happens((1 - pneumonia_fatal) * infections, uniform(stream, place + 4))
        )
    return qalys, float(_LAST_AGE - onset)


@compiled
def _discounted(years: float, rate: float) -> float:
    return -math.expm1(-rate * years) / rate if rate else years
