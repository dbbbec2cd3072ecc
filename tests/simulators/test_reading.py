"""Simulators' output, templates and NAME:key=value."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crs_client import Assignment, Failure
from crs_service.cli.specs import parse_spec
from crs_service.errors import InputError
from crs_service.simulators.outputs import NotAnAnswerError, parse_answer
from crs_service.simulators.templates import Template


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("3", 3),
        ("[1] 3.2", 3.2),
        ("[1] -1e-04", -1e-4),
        ("   1.0D+03", 1000),
        ("-.5d-2", -0.005),
        ("+2.", 2),
        ("1.5\r", 1.5),
        ("\ufeff1.5", 1.5),
        ('{"value": 2}', 2),
        ('{"value": 1.5, "error": null, "cost": 7}', 1.5),
        ('{"value":[1.5]}', 1.5),
        ("[1.5]", 1.5),
    ],
)
def test_numbers_are_read_as_languages_write_them(line, value):
    assert parse_answer(line).outcome == value


@given(st.floats(-1e90, 1e90))
@settings(derandomize=True, max_examples=200)
def test_no_digit_is_lost(value):
    assert (
        parse_answer(repr(value)).outcome
        == parse_answer(f"{value:.17E}".replace("E", "D")).outcome
        == value
    )


@pytest.mark.parametrize(
    "line",
    ["nan", "-Inf", "[1] NA", "-nan(ind)", "1e999", "1e91", '{"value": NaN}', '{"value": null}'],
)
def test_what_is_not_finite_is_a_failure(line):
    assert "must be a finite number" in parse_answer(line).outcome.message


def test_a_reported_error_wins_over_a_value():
    assert parse_answer('{"value": 0, "error": "diverged"}').outcome == Failure("diverged")


@pytest.mark.parametrize(
    "line",
    ["done", "1 2", "[1] 1 2", "[2] 3", "1,5", "1_000", "12%", "true", '"3"', "{}", "[" * 9999],
    ids=lambda line: line[:10],
)
def test_nothing_else_is_taken_for_a_number(line):
    with pytest.raises(NotAnAnswerError, match="where a number belongs"):
        parse_answer(line)


def fill(*command, **context):
    template = Template(command, list(context), {"low": ["dose"]})
    return template.fill(Assignment(1, context, "low", {"dose": 2.5}, [7], 0, 0))


def test_placeholders_are_filled_once():
    arguments = fill("{a}", "--b={b}", "{treatment}-{dose}-{seed}", a="{seed} $x", b=True)
    assert arguments == ["{seed} $x", "--b=true", "low-2.5-7"]


def test_other_braces_are_left_alone():
    arguments = fill("BEGIN {print {age}}", '{"age": {age}}', "${age}", "{{age}}", "{}", age=45)
    assert arguments == ["BEGIN {print 45}", '{"age": 45}', "${age}", "{age}", "{}"]


@pytest.mark.parametrize(
    ("command", "variables", "message"),
    [
        (["--age={agee}"], ["age"], "did you mean 'age'"),
        (["{seed}"], ["seed"], "could mean two things"),
        (["{dose}"], ["age"], "which 'none' lacks"),
    ],
)
def test_a_template_that_cannot_be_filled_is_refused(command, variables, message):
    with pytest.raises(InputError, match=message):
        Template(command, variables, {"none": [], "low": ["dose"]})


def test_specs_have_typed_options():
    assert parse_spec("crs1") == ("crs1", {})
    name, options = parse_spec("x: n0=10, t=.5,on=True,kind=net-benefit,at=[1,2],e=1e-3")
    assert name == "x"
    assert options == {
        "n0": 10,
        "t": 0.5,
        "on": True,
        "kind": "net-benefit",
        "at": [1, 2],
        "e": 1e-3,
    }
    assert type(options["n0"]) is int


@pytest.mark.parametrize("text", ["", ":n0=1", "n0=1", "a:n0", "a:n0=", "a:n0=1,n0=2"])
def test_a_malformed_spec_is_refused(text):
    with pytest.raises(InputError):
        parse_spec(text)
