"""What goes into a study reaches the simulator with its meaning, and answers are read by name."""

import datetime
import decimal
import json
import random
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import crs_service
from crs_client.answers import Shape
from crs_service.errors import InputError
from crs_service.simulators.hosts.host import responder
from crs_service.simulators.outputs import parse_answer, read_json, shaped

STUDY = {"goal": "maximize", "treatments": ["a", "b"], "strategy": "equal", "progress": False}
GRADES = ["low", "medium", "high"]
ROWS = 3


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noise(context, treatment, seed):
    return random.Random(seed).random()


def requests(folder, contexts, workers):
    """Each one's seed, treatment, and values with their types and their ranks among the grades."""
    folder.mkdir(exist_ok=True)

    def simulate(context, treatment, seed):
        seen = {
            name: [type(value).__name__, value, value in GRADES and value >= "medium"]
            for name, value in context.items()
        }
        (folder / f"{seed}").write_text(json.dumps([treatment, seen]))
        return seed / 2**31

    crs_service.run(
        simulate, contexts=contexts, budget=4 * ROWS, workers=workers, checks=False, **STUDY
    )
    return {path.name: json.loads(path.read_text()) for path in folder.iterdir()}


def cells(values):
    return st.lists(values, min_size=ROWS, max_size=ROWS)


def whole(kind):
    limits = np.iinfo(kind)
    return cells(st.integers(limits.min, min(limits.max, 2**63 - 1)))


def real(width):
    return cells(st.floats(allow_nan=False, allow_infinity=False, width=width))


TEXT = cells(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=5))
GRADED = cells(st.sampled_from(GRADES))
# The values, and their type in pandas, Polars and NumPy.
KINDS = {
    "int8": (whole("int8"), "int8", pl.Int8, "i1"),
    "int64": (whole("int64"), "int64", pl.Int64, "i8"),
    "uint64": (whole("uint64"), "uint64", pl.UInt64, "u8"),
    "nullable": (whole("int64"), "Int64", pl.Int64, "i8"),
    "float32": (real(32), "float32", pl.Float32, "f4"),
    "float64": (real(64), "Float64", pl.Float64, "f8"),
    "boolean": (cells(st.booleans()), "boolean", pl.Boolean, "?"),
    "text": (TEXT, "string", pl.String, "U5"),
    "object": (TEXT, object, pl.String, "O"),
    "category": (GRADED, "category", pl.Categorical, "U6"),
    "ordered": (GRADED, pd.CategoricalDtype(GRADES, ordered=True), pl.Enum(GRADES), None),
}


@pytest.mark.parametrize("library", ["pandas", "polars", "numpy", "arrow", "pandas on arrow"])
@settings(
    max_examples=6,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],  # Each example starts processes, so shrinking would take minutes.
    suppress_health_check=HealthCheck,
)
@given(columns=st.fixed_dictionaries({name: kind[0] for name, kind in KINDS.items()}))
def test_a_table_of_any_types_gives_the_same_requests_on_any_workers(
    tmp_path_factory, library, columns
):
    position = {"polars": 2, "numpy": 3}.get(library, 1)
    kinds = {name: kind[position] for name, kind in KINDS.items() if kind[position] is not None}
    columns = {"row": list(range(ROWS)), **{name: columns[name] for name in kinds}}
    if position == 1:
        table = pd.DataFrame({n: pd.Series(c, dtype=kinds.get(n)) for n, c in columns.items()})
    elif library == "polars":
        table = pl.DataFrame(columns, schema_overrides=kinds)
    else:
        table = np.array([*zip(*columns.values(), strict=True)], [("row", "i8"), *kinds.items()])
    if "arrow" in library:
        table = pa.table(table)
        table = table if library == "arrow" else table.to_pandas(types_mapper=pd.ArrowDtype)
    here = requests(tmp_path_factory.mktemp("here"), table, workers=0)
    assert here == requests(tmp_path_factory.mktemp("there"), table, workers=2)
    assert {seen["row"][1] for _, seen in here.values()} == set(range(ROWS))
    for _, seen in here.values():
        for name, (kind, value, is_high) in seen.items():
            given = columns[name][seen["row"][1]]
            assert value == given  # In a study, 0.0 and -0.0 are one value.
            if name == "ordered":
                assert is_high == (given != "low")
            else:
                assert kind == type(given).__name__


DAY = datetime.datetime(2020, 1, 1)


@pytest.mark.parametrize(
    "contexts",
    [
        {"odd": np.array([DAY], "datetime64[ns]")},
        {"odd": np.array([5], "timedelta64[ns]")},
        {"odd": [np.datetime64(DAY, "ns")]},
        {"odd": np.array([1j])},
        {"odd": np.array([b"x"])},
        {"odd": np.ma.array([1, 2], mask=[0, 1])},
        {"odd": pd.Series([DAY])},
        {"odd": pd.Series([1, None], dtype="Int64")},
        {"odd": pl.Series([DAY.date()])},
        np.array([(DAY,)], [("odd", "datetime64[ns]")]),
        pd.DataFrame({"odd": pd.to_timedelta([1], "D")}),
        pd.DataFrame({"odd": pd.period_range("2020", periods=1, freq="Y")}),
        pd.DataFrame({"odd": [decimal.Decimal("1.5")]}),
        pd.DataFrame({"odd": [[1, 2]]}),
        pd.DataFrame({"odd": np.array([2**63], "uint64")}),
        pd.DataFrame({"odd": pd.cut([1, 99], [0, 10])}),
        pd.DataFrame([[1, 2]], columns=["odd", "odd"]),
        pd.DataFrame({"odd": [1]}, index=pd.Index([2], name="odd")),
        pl.DataFrame({"odd": [{"a": 1}]}),
        pl.DataFrame({"odd": [DAY.time()]}),
        pl.DataFrame({"odd": [float("nan")]}),
        pa.table({"odd": [DAY]}),
        pa.table({"odd": [1, None]}),
    ],
)
def test_what_cannot_arrive_whole_is_refused_by_name(contexts):
    with pytest.raises(InputError, match="odd"):
        crs_service.run(noise, contexts=contexts, budget=20, workers=0, **STUDY)


def test_a_query_that_is_not_a_table_yet_is_refused_as_what_it_is():
    with pytest.raises(InputError, match="grid or rows, not a LazyFrame"):
        crs_service.run(noise, contexts=pl.LazyFrame({"age": [50]}), budget=20, **STUDY)


def test_bands_are_ordered_labels_and_a_named_level_is_a_variable():
    bands = pd.cut([5, 15], [0, 9, 10, 20])
    table = pd.DataFrame({"band": bands, "sex": ["f", "m"]}).set_index("sex", append=True)
    lookup = pd.Series([1, 2, 3, 4], index=["(0, 9]", "(0, 9]", "(10, 20]", "(9, 10]"])

    def simulate(context, treatment, seed):
        assert np.sum(lookup.loc[context["band"]]) == 3
        return noise(context, treatment, seed) + 9 * (treatment == "b") * (
            context["band"] > "(9, 10]"
        )

    exclude = {"treatment": "b", "where": {"band": bands[0]}}
    result = crs_service.run(simulate, contexts=table, exclude=exclude, budget=20, **STUDY)
    assert [(row["context"], row["best"]) for row in result["contexts"]] == [
        ({"sex": "f", "band": "(0, 9]"}, "a"),
        ({"sex": "m", "band": "(10, 20]"}, "b"),
    ]
    assert result["contexts"][1]["treatments"][1]["mean"] > 9 and not result["failures"]


def test_the_result_says_that_a_command_gets_no_order():
    contexts = {"risk": pd.Categorical(GRADES, GRADES, ordered=True)}
    Path("model.py").write_text("for line in open(0): print(line.split()[-1][:-1], flush=True)")
    result = crs_service.run("python model.py", contexts=contexts, budget=12, **STUDY)
    assert "'risk' is an ordered category" in result["warnings"][0]


@pytest.mark.parametrize(
    ("gain", "words"),
    [
        ({1: 5, 2: 1}, "keys as text"),
        (pd.Series({1: 5, 2: 1}), "without its index"),
        (pd.DataFrame({"p": [5, 1]}, ["well", "ill"]), "without its index"),
        ({"1": 5}, None),
        (pd.Series([5, 1]), None),
        (pd.DataFrame({"state": ["well"], "p": [5]}).set_index("state"), None),
    ],
)
def test_the_result_says_that_a_parameter_loses_its_labels(gain, words):
    treatments = [{"name": name, "gain": gain} for name in "ab"]
    keys = STUDY | {"treatments": treatments, "contexts": {"stage": [1]}, "budget": 20}
    warnings = crs_service.run(noise, **keys, workers=0)["warnings"]
    assert ["'gain'" in each and words in each for each in warnings] == [True] * bool(words)


def test_weights_with_labels_go_by_them():
    def weights(contexts, series):
        keys = {"contexts": contexts, "weights": series, "budget": 20, "workers": 0}
        return [row["weight"] for row in crs_service.run(noise, **keys, **STUDY)["contexts"]]

    frame = pd.DataFrame({"age": [70, 50], "sex": ["m", "f"]}, index=[7, 3])
    assert weights({"sex": ["m", "f"]}, pd.Series({"f": 1, "m": 2})) == [2, 1]
    assert weights(frame, pd.Series({3: 1, 7: 2})) == [2, 1]
    assert weights(frame, frame.iloc[[0, 0, 1]].groupby(["sex", "age"]).size()) == [2, 1]
    assert weights(frame.reset_index(drop=True), pd.Series({1: 2, 2: 1})) == [2, 1]
    with pytest.raises(InputError, match="only some"):
        weights({"sex": ["m", "f"]}, pd.Series({"female": 1, "m": 2}))
    with pytest.raises(InputError, match="another order"):
        weights(frame.reset_index(drop=True).sort_values("age"), pd.Series([1, 2]))


@pytest.mark.parametrize(
    ("weights", "expected", "is_a_guess"),
    [
        (pd.Series([9, 1]), [9, 1], True),
        (pd.Series([9, 1]).rename_axis("smoker"), [1, 9], False),
        (pd.Series([9, 1], index=np.array([0, 1])), [1, 9], False),
        ([9, 1], [9, 1], False),
    ],
)
def test_weights_whose_numbers_may_be_labels_are_not_guessed_in_silence(
    weights, expected, is_a_guess
):
    keys = {"contexts": {"smoker": [1, 0]}, "weights": weights, "budget": 40, "workers": 0}
    result = crs_service.run(noise, **keys, **STUDY)
    assert [row["weight"] for row in result["contexts"]] == expected
    assert ("rename_axis('smoker')" in "".join(result["warnings"])) == is_a_guess


def test_a_value_in_a_condition_must_be_some_contexts():
    exclude = {"treatment": "b", "where": {"risk": [0.1, 0.3]}}
    keys = {"contexts": {"risk": np.arange(0.1, 0.45, 0.1)}, "exclude": exclude, "budget": 99}
    with pytest.raises(InputError, match=r"risk = 0\.3,.*nearest is 0\.30000000000000004"):
        crs_service.run(noise, **keys, **STUDY)


NUMBERED = Shape(["cost", "qaly"], ["0", "1"])
REVERSED = {"cost": [3, 1], "qaly": [4, 2]}


def both_readings(answer, shape):
    """As the Python client reads it, and as it comes from a worker."""
    depth = bool(shape.outputs) + bool(shape.treatments_at_once)
    respond = responder(lambda *_: answer, {"name": "", "at_once": 1, "depth": depth, "orders": {}})
    outcome = shaped(read_json(json.dumps(respond({"context": {}, "seed": 1})["value"])), shape)
    try:
        return shape.flatten(answer), shape.flatten(outcome)
    except ValueError as error:
        return str(error), outcome.message


@pytest.mark.parametrize(
    "answer",
    [
        pd.DataFrame({"strategy": [1, 0], **REVERSED}),
        pd.DataFrame({**REVERSED, "strategy_id": [1.0, 0.0]}),
        pd.DataFrame({"index": [0, 1], "arm": [1, 0], **REVERSED}),
        pd.DataFrame({"other_arm": ["0", "1"], "arm": ["1", "0"], **REVERSED}),
        pd.DataFrame({"option": [1, 0], **REVERSED}),
        pd.DataFrame({"note": ["x", "y"], **REVERSED, "name": ["1", "0"]}),
        pd.DataFrame({"died": [0, 1], **REVERSED}, index=["1", "0"]),
        pd.DataFrame(REVERSED, index=[1, 0]),
        pd.DataFrame({"run": [5, 5], "arm": [1, 0], **REVERSED}).set_index(["run", "arm"]),
        pd.DataFrame({"cost": [1, 3], "qaly": [2, 4]}),
        pd.DataFrame({"what": ["qaly", "cost"], "1": [4, 3], "0": [2, 1]}),
        pl.DataFrame({"strategy": [1, 0], **REVERSED}),
        pa.table({"strategy": [1, 0], **REVERSED}),
        pd.DataFrame({"name": ["1", "0"], **REVERSED}, index=["1", "0"]),
        {"1": pd.DataFrame({"qaly": [4], "cost": [3]}), 0: pd.Series({"cost": 1, "qaly": 2})},
    ],
)
def test_names_win_over_positions(answer):
    assert both_readings(answer, NUMBERED) == ([1, 2, 3, 4],) * 2


@pytest.mark.parametrize(
    ("answer", "shape", "words"),
    [
        (pd.DataFrame({"arm": [0, 0, 1], "cost": 1, "qaly": 2}), NUMBERED, "'0' more than once"),
        (pd.DataFrame({"strategy": [1, 2], **REVERSED}), NUMBERED, "no treatment '0'"),
        (pd.DataFrame({**REVERSED, "died": [1, 0]}), NUMBERED, "numbers under 'died'"),
        (pd.DataFrame({"name": ["A", "B"], **REVERSED}), NUMBERED, "no treatment '0'"),
        (pd.DataFrame(REVERSED, index=["A", "B"]), NUMBERED, "it gave 'A', 'B'"),
        (pd.DataFrame({"versus": ["0", "1"], **REVERSED}, ["1", "0"]), NUMBERED, "its row names"),
        (pl.DataFrame({"next": ["0", "1"], "name": ["1", "0"], **REVERSED}), NUMBERED, "'name'"),
        (pd.DataFrame({"rank": [0, 1], **REVERSED}, index=[1, 0]), NUMBERED, "its row names"),
        (pd.DataFrame({"dose": [1, 0], **REVERSED}).reset_index(), NUMBERED, "under 'dose'"),
        (
            pd.DataFrame([[1, 2, 3]], columns=["cost", "qaly", "cost"]),
            NUMBERED[:1],
            "more than once",
        ),
        (pd.DataFrame(REVERSED), NUMBERED[:1], "2 values as 'cost'"),
        (pd.Series([1, 2, 3], index=["0", "1", "1"]), ((), NUMBERED[1]), "'1' more than once"),
        ({0: 1, "0": 2, "1": 3}, ((), NUMBERED[1]), "'0' more than once"),
    ],
)
def test_a_repeated_or_doubtful_name_is_refused(answer, shape, words):
    assert all(words in message for message in both_readings(answer, Shape(*shape)))


def test_a_name_that_a_command_repeats_is_refused():
    for line, shape in ('{"value": 1, "value": 2}', ()), ('{"a": 1, "a": 2}', ["a"]):
        assert "more than once" in parse_answer(line, Shape(shape)).outcome.message
