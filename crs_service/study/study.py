"""What the user defines, checked. Nothing here reads a file: a study may come from the network."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from crs_service import limits
from crs_service.arrays import Bools, Floats, read_only
from crs_service.errors import InputError, suggest
from crs_service.study.components import Components
from crs_service.study.contexts import (
    Context,
    Contexts,
    check_label,
    check_scalar,
    check_variables,
    describe,
)
from crs_service.study.economics import Economics, NetBenefit, declared, recognised
from crs_service.study.exclusions import Exclusion
from crs_service.study.expression import Expression, written
from crs_service.study.objective import LONE_OUTPUT, Objective
from crs_service.study.scenarios import Scenarios
from crs_service.study.stop import Stop
from crs_service.study.treatments import Treatment, check_plain
from crs_service.study.validation import Section, validate

_SESSION_NAME = re.compile(r"[^\W_]([\w .-]{0,98}\w)?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
LOCAL_KEYS = "simulator", "interpreter", "labels"
"""Keys of a study file that concern `crs run` alone, and that no session sees."""


def check_session_name(name: str) -> str:
    """A name becomes a file's name, so it must be a plain one on every system."""
    if not _SESSION_NAME.fullmatch(name) or _WINDOWS_DEVICE.fullmatch(name):
        raise InputError(
            f"{name[:120]!r} cannot name a session: use up to 100 letters, digits, spaces, dots, "
            "dashes and underscores, with a letter or digit at each end"
        )
    return name


def _whole(value: object) -> object:
    """Take 1e6, and the 20000.0 of languages with one kind of number."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]


class StrategyChoice(Section):
    """A strategy's name. The other keys are its options, which the strategy checks."""

    model_config = ConfigDict(extra="allow")

    name: str = "auto"
    """One that `crs strategies` lists. The table's other keys are its options."""

    @model_validator(mode="before")
    @classmethod
    def _take_bare_name(cls, data: object) -> object:
        check_plain(data, "strategy")
        return {"name": data} if isinstance(data, str) else data

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class ModelChoice(Section):
    basis: Any = None
    """A preset's or plugin's name, or a list of terms."""
    features: dict[str, list[float]] | None = None
    """A feature matrix: for each feature's name, its value at every context."""
    design: list[dict[str, Any]] | None = Field(None, min_length=1)
    """The contexts to simulate, as rows. They may lie outside the study's own."""

    @model_validator(mode="before")
    @classmethod
    def _default_to_linear(cls, data: object) -> object:
        if isinstance(data, dict) and "features" not in data:
            return {"basis": "linear", **data}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.features is not None and self.basis is not None:
            raise InputError("model has both a basis and features: give one of them")
        names = self.basis if self.features is None else list(self.features)
        names = names if isinstance(names, list) else [names]
        if not names:
            raise InputError("model has no terms")
        limits.check(len(names), limits.TERMS, "terms")
        limits.check(len(self.design or ()), limits.DESIGN_CONTEXTS, "design contexts")
        for name in names:
            check_label(name, "each name or term in the model")
        return self


class Study(Section):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    name: str = Field(description="the name of the session")
    """The session's name, which is a study file's own unless it gives one: up to 100 letters,
    digits, spaces, dots, dashes and underscores."""
    goal: Literal["minimize", "maximize"] = Field(description='"minimize" or "maximize"')
    """`"minimize"` or `"maximize"` the objective's mean."""
    budget: Whole = Field(gt=0, le=limits.BUDGET, description="the number of replications in all")
    """Replications in all. Failed, imported and set-aside ones spend none."""
    seed: Whole = Field(1, ge=-(2**63), lt=2**63)
    """The key of every seed and random choice in the session."""
    treatments: list[Treatment] = Field(description="the list of alternatives to choose among")
    """Two or more, each a name or a table with a name and parameters."""
    contexts: Contexts = Field(description="a table of variables and their values, or rows")
    """The kinds of patient: a grid, rows or, in a study file, a table's path."""
    weights: list[Annotated[float, Field(ge=0)]] | None = None
    """How common each context is, in the contexts' order and in any unit. By default, equal."""
    common_random_numbers: bool = False
    """Gives a context's treatments the same seeds, and compares them by paired differences."""
    strategy: StrategyChoice = StrategyChoice()
    """The allocation rule and its options. `strategy = "crs1"` is a short form."""
    model: ModelChoice | None = None
    """A linear model, which predicts contexts that are not simulated."""
    stop: Stop | None = None
    """Ends the session before its budget does, once the map is good enough."""
    outputs: list[str] = Field([])
    """The names of the values that the simulator gives. Without them it gives one number."""
    objective: str | None = None
    """What `goal` applies to, worked out for each replication. By default, the one output, or
    the net benefit that `economics` declares."""
    economics: Economics | None = None
    """The cost, the effect and the threshold, for the incremental tables."""
    scenarios: Scenarios = Scenarios()
    """Values that only the objective uses, such as a willingness to pay. Given as contexts are."""
    exclude: list[Exclusion] = Field([])
    """Treatments that are ruled out for some contexts."""
    all_treatments_at_once: bool = False
    """One call of the simulator gives every treatment, and the budget counts calls."""
    deterministic: bool = False
    """The simulator has no noise, and that is no mistake."""
    estimator: str = "auto"
    """What makes the map: `"sample-means"`, `"pooled"` or a plugin's name. `"auto"` leaves it to
    the strategy."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_local_keys_and_gather_weights(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        for key in LOCAL_KEYS:
            if key in data:
                raise InputError(f"{key!r} is local to `crs run`: leave it out of what you send")
        if data.get("all_treatments_at_once") is True:
            data = {**data, "common_random_numbers": True}
        if data.get("economics") is not None and data.get("objective") is None:
            maximize = str(cls._take_any_spelling(data.get("goal"))) != "minimize"
            economics = validate(Economics, data["economics"], "economics")
            data = {**data, "objective": economics.objective(maximize)}
        if isinstance(data.get("scenarios"), dict):
            _refuse_misplaced_keys("scenarios", data)
        rows = data.get("contexts")
        if isinstance(rows, dict):
            _refuse_misplaced_keys("contexts", data)
        if not isinstance(rows, list):
            return data
        if not all(isinstance(row, dict) for row in rows):
            raise InputError("each row of contexts must be a table of variables and their values")
        if not any("weight" in row for row in rows):
            return data
        if "weights" in data:
            raise InputError("the study has both 'weights' and a 'weight' column: give one of them")
        for number, row in enumerate(rows, 1):
            if "weight" not in row:
                raise InputError(f"context {number} has no weight, though others have")
        unweighted = [{key: row[key] for key in row if key != "weight"} for row in rows]
        return {**data, "contexts": unweighted, "weights": [row["weight"] for row in rows]}

    @field_validator("contexts", mode="before")
    @classmethod
    def _build_contexts(cls, data: object) -> Contexts:
        if isinstance(data, Contexts):
            return data
        if isinstance(data, dict):
            return Contexts.from_grid(data)
        if isinstance(data, list):
            return Contexts.from_rows(data)
        if isinstance(data, str):
            raise InputError("contexts must be a grid or rows: a server reads no file for a study")
        raise InputError(f"contexts must be a grid or rows, not a {type(data).__name__}")

    @field_validator("goal", mode="before")
    @classmethod
    def _take_any_spelling(cls, goal: object) -> object:
        spelt = goal.strip().lower().replace("mise", "mize") if isinstance(goal, str) else None
        return spelt if spelt in ("minimize", "maximize") else goal

    @field_validator("scenarios", mode="plain")
    @classmethod
    def _build_scenarios(cls, data: object) -> Scenarios:
        return data if isinstance(data, Scenarios) else Scenarios.from_data(data)

    @field_validator("outputs", "exclude", mode="before")
    @classmethod
    def _take_one_for_a_list(cls, data: object) -> object:
        return [data] if isinstance(data, str | dict) else data

    @field_validator("treatments", mode="before")
    @classmethod
    def _count_treatments(cls, data: object) -> object:
        if isinstance(data, list):
            limits.check(len(data), limits.TREATMENTS, "treatments")
            if len(data) < 2:
                raise InputError("a study needs at least two treatments to choose between")
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_session_name(self.name)
        name, times = Counter(self.treatment_names).most_common(1)[0]
        if times > 1:
            raise InputError(f"treatments lists {name!r} twice")
        contexts, treatments = len(self.contexts), len(self.treatments)
        limits.check(contexts * treatments, limits.PAIRS, "pairs of a context and a treatment")
        self._check_objective()
        means = contexts * treatments * (len(self.scenarios) + len(self.outputs))
        limits.check(means, limits.PAIRS, "pairs times scenarios and outputs")
        if self.common_random_numbers:
            limits.check(means * treatments, limits.PAIRED_DIFFERENCES, "paired differences")
        self._check_exclusions()
        if self.weights is not None and len(self.weights) != contexts:
            raise InputError(f"weights has {len(self.weights)} values for {contexts} contexts")
        if self.weights is not None and not 0 < sum(self.weights) < np.inf:
            raise InputError("the weights must add up to a finite number above zero")
        for number, context in enumerate((self.model and self.model.design) or (), 1):
            check_variables(context, self.contexts.names, f"design context {number}")
            for variable, value in context.items():
                check_scalar(value, f"{variable!r} in design context {number}")
        return self

    def _check_objective(self) -> None:
        limits.check(len(self.outputs), limits.OUTPUTS, "outputs")
        for position, name in enumerate(self.outputs):
            if check_label(name, "an output's name") in self.outputs[:position]:
                raise InputError(f"outputs lists {name!r} twice")
        for what, names in ("an output", self.outputs), ("a scenario value", self.scenarios.names):
            for name in set(names) & set(self.contexts.names):
                raise InputError(f"{name!r} is both {what} and a context variable: rename one")
        if self.objective is None and len(self.outputs) > 1:
            raise InputError(
                "with several outputs, `objective` must say what the goal applies to, as in "
                'objective = "20000 * qaly - cost"'
            )
        for key, text in self.economics or ():
            part = self.bind(text, what=f"economics.{key}")
            if key == "effect" and not part.uses_outputs:
                raise InputError("economics.effect uses none of the simulator's outputs")
            if key == "threshold" and part.uses_outputs:
                raise InputError("economics.threshold cannot use the simulator's outputs")
        if self.objective and not self.bind(self.objective).uses_outputs:
            raise InputError("the objective uses none of the simulator's outputs")
        if self.economics:
            used = Expression(self.economics.threshold).names
            for name in sorted(self._parameter_names().intersection(used)):
                raise InputError(
                    "economics.threshold is the same for all treatments, and cannot use their "
                    f"parameter {name!r}"
                )
            self._components_with(declared(self.economics, self.scenarios))

    def _check_exclusions(self) -> None:
        limits.check(len(self.exclude), limits.EXCLUSIONS, "exclusions")
        for number, rule in enumerate(self.exclude, 1):
            if rule.treatment not in self.treatment_names:
                hint = suggest(rule.treatment, self.treatment_names)
                raise InputError(
                    f"exclusion {number} names no treatment {rule.treatment!r}: {hint}"
                )
            self.contexts.check_variables_of(rule.where, f"exclusion {number}")
        for row in np.flatnonzero(self.excluded().all(axis=1))[:1] if self.exclude else ():
            raise InputError(f"every treatment is excluded at {describe(self.contexts[row])}")

    def _parameter_names(self) -> set[str]:
        return {name for treatment in self.treatments for name in treatment.parameters}

    def _names_in_objective(self) -> Collection[str]:
        texts = self.objective, *(text for _, text in self.economics or ())
        return {name for text in texts if text for name in Expression(text).names}

    def idle_parts(self) -> Iterator[str]:
        """Warnings of what the study says to no effect, and a reader would take to have had one."""
        used = self._names_in_objective()
        for name in (name for name in self.scenarios.names if name not in used):
            yield (
                f"The objective does not use the scenario value {name!r}, and the simulator never "
                "sees it, so it changes nothing in the map. If the simulator needs it, make it a "
                "context variable."
            )
        for number, rule in enumerate(self.exclude, 1):
            if not self.contexts.matching(rule.where).any():
                yield (
                    f"Exclusion {number} rules {rule.treatment!r} out nowhere, since no context "
                    f"has all of {describe(rule.where)}."
                )

    def __eq__(self, other: object) -> bool:
        # Pydantic would also compare the cached `shares`, an array, and raise.
        return isinstance(other, Study) and all(
            getattr(self, key) == getattr(other, key) for key in Study.model_fields
        )

    @property
    def treatment_names(self) -> list[str]:
        return [treatment.name for treatment in self.treatments]

    @property
    def sign(self) -> float:
        """The factor that turns an output into one where smaller is better, and back."""
        return -1.0 if self.goal == "maximize" else 1.0

    @cached_property
    def shares(self) -> Floats:
        """The contexts' weights, adding up to 1."""
        weights = np.array(self.weights or np.ones(len(self.contexts)), np.float64)
        return read_only(weights / weights.sum())

    @cached_property
    def map_contexts(self) -> Contexts:
        """The rows of the decision map: each context in each scenario, scenarios fastest."""
        varied = self.scenarios.varied
        return self.contexts.crossed(varied) if varied else self.contexts

    @property
    def deciding_outputs(self) -> list[int]:
        """The positions of the outputs that the objective uses."""
        used = self._names_in_objective()
        return [at for at, name in enumerate(self.outputs) if name in used] or [0]

    @cached_property
    def net_benefit(self) -> NetBenefit | None:
        """The cost, the effect and the threshold, where they are declared or plain to see."""
        if self.economics:
            return declared(self.economics, self.scenarios)
        if not self.objective:
            return None
        parameters, outputs = self._parameter_names(), self.outputs or [LONE_OUTPUT]
        with suppress(RecursionError):  # A product of hundreds of factors is no plain form.
            return recognised(self.objective, self.sign < 0, outputs, parameters, self.scenarios)
        return None

    @cached_property
    def components(self) -> Components | None:
        """What the objective, the cost and the effect are weighted sums of, in every scenario.

        None where one number is all there is to estimate, and where there would be too many
        components. Each scenario's objective is then kept by itself.
        """
        if not (self.net_benefit or self.scenarios.names):
            return None
        try:
            return self._components_with(self.net_benefit) or None
        except (InputError, RecursionError):
            return None

    @property
    def keeps_each_scenario(self) -> bool:
        """Whether each scenario's objective has moments of its own. A certificate needs that, for
        it uses the least and the greatest value seen, and no moments of components give those."""
        is_certified = bool(self.stop and self.stop.tolerance)
        return len(self.scenarios) > 1 and (is_certified or not self.components)

    def _components_with(self, form: NetBenefit | None) -> Components:
        parts = (form.cost, form.effect) if form else ()
        return Components([*parts, self.objective_text], self.scenarios)

    @property
    def objective_text(self) -> str:
        return self.objective or written((self.outputs or [LONE_OUTPUT])[0])

    def excluded(self, contexts: Contexts | None = None) -> Bools:
        """What is ruled out, as contexts by treatments. By default, at the study's own."""
        contexts = self.contexts if contexts is None else contexts
        excluded = np.zeros((len(contexts), len(self.treatments)), bool)
        for rule in self.exclude:
            excluded[:, self.treatment_names.index(rule.treatment)] |= contexts.matching(rule.where)
        return excluded

    def build_objective(self, extra_contexts: Sequence[Context] = ()) -> Objective | None:
        """None where the goal applies to the simulator's only output, as it is."""
        return None if self.objective is None else self.bind(self.objective, extra_contexts)

    def bind(
        self, text: str, extra_contexts: Sequence[Context] = (), what: str = "the objective"
    ) -> Objective:
        """An expression of this study's outputs, scenarios, contexts and treatments."""
        parts = self.outputs, self.scenarios, self.contexts, self.treatments
        return Objective(text, *parts, extra_contexts, what)

    def to_data(self) -> dict[str, Any]:
        """Plain data, shaped like a study file, from which `parse_study` builds this again."""
        tables = {"contexts": self.contexts.to_data(), "scenarios": self.scenarios.to_data()}
        return self.model_dump(exclude=set(tables), exclude_none=True) | tables

    def replace(self, **changes: Any) -> "Study":
        """This study with other values, given as in a study file, for some keys."""
        tables = {"contexts": self.contexts, "scenarios": self.scenarios}
        return stored_study(
            self.model_dump(exclude=set(tables), exclude_none=True) | tables | changes
        )


def _refuse_misplaced_keys(table: str, study: Mapping[str, Any]) -> None:
    """In TOML a key below `[contexts]` belongs to it, so `seed = 2` there would be a variable."""
    for key, value in study[table].items():
        is_study_key = key in Study.model_fields or key in ("simulator", "interpreter")
        is_missed = key == "treatments" and key not in study
        is_missed |= key == "outputs" and key not in study and "objective" in study
        if is_missed or (is_study_key and not isinstance(value, list)):
            raise InputError(
                f"{key!r} stands below [{table}], which makes it a {table[:-1]} variable: move it "
                "above the first table (or, if it is a variable, put its value in a list)"
            )


def parse_study(data: Mapping[str, Any]) -> Study:
    """A study as the user gives it."""
    study = stored_study(data)
    design = (study.model and study.model.design) or ()
    for number, rule in enumerate(study.exclude, 1):
        study.contexts.check_condition(rule.where, f"exclusion {number}", design)
    return study


def stored_study(data: Mapping[str, Any]) -> Study:
    """A session's study, in which an earlier release let conditions list values of no context."""
    return validate(Study, data)


def decode_study_text(text: str) -> dict[str, Any]:
    """The data in a study file's text, which is TOML or JSON."""
    text = text.removeprefix("\ufeff")
    is_json = text.lstrip().startswith("{")
    try:
        # Without a last line end, an error on the last line would not get its number.
        return (
            json.loads(text, object_pairs_hook=_without_repeats)
            if is_json
            else tomllib.loads(text + "\n")
        )
    except (ValueError, RecursionError) as error:
        kind = "JSON" if is_json else "TOML"
        raise InputError(f"the study is not valid {kind}: {error}{_clue(text, error)}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(data := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"{key!r} is given twice")
    return data


def _clue(text: str, error: Exception) -> str:
    """What word processors and Windows paths leave in the line that a parser has named."""
    place = re.search(r"line (\d+),? column", str(error))
    line = "".join(text.split("\n")[int(place[1]) - 1 :][:1]) if place else ""
    if re.search("[“”„‘’]", line):
        return ": that line has curly quotes, where straight ones belong"
    if re.search(r"[^\S \t\r]", line):
        return ": that line has a no-break space, or another that is not plain"
    return ": write a path with / and not \\" if "\\" in line else ""
