"""Functions in R and in Julia, with the real interpreters."""

from pathlib import Path

import pytest

from crs_service.simulators.choosing import choose_simulator
from crs_service.simulators.processes.children import SimulatorError
from crs_service.simulators.processes.programs import find_program
from tests.simulators.conftest import AT_ONCE, BOTH, OUTPUTS, write

needs_r = pytest.mark.skipif(not find_program("Rscript", Path()), reason="needs R")
needs_julia = pytest.mark.skipif(not find_program("julia", Path()), reason="needs Julia")

ARMS = {"low": {"cost": 1.0, "qaly": 2.0}, "high": {"cost": 3.0, "qaly": 4.0}}
CONTEXT = {"people": 90_000, "rate": 0.1 + 0.2, "city": 'Łódź, "x" \\ 😀', "ill": True, "none": ""}
CITY = ", ".join(str(ord(character)) for character in CONTEXT["city"])


@needs_r
def test_r_gets_exact_doubles_and_text_whatever_the_locale(simulate, monkeypatch):
    monkeypatch.setenv("LC_ALL", "C")
    source = f"""
        simulate <- function(seed, treatment, context, parameters) {{
          stopifnot(
            identical(context$rate, 0.1 + 0.2), identical(context$ill, TRUE), context$none == "",
            utf8ToInt(context$city) == c({CITY}), utf8ToInt("é") == 233, treatment == "low"
          )
          context$people * context$people * parameters$dose + seed * seed + context$rate
        }}
    """
    expected = 90_000.0**2 * 2 + 100_000.0**2 + CONTEXT["rate"]
    assert simulate("model.R:simulate", [100_000], source=source, context=CONTEXT) == [expected]


@needs_r
def test_r_is_seeded_and_may_do_what_scripts_do(simulate):
    source = """
        rm(list = ls(all.names = TRUE))
        print(42)
        paste0 <- sprintf <- function(...) stop("masked")
        options(OutDec = ",", digits = 3)
        run.once <- function(patient, arm, stream) {
          cat("7\\n8"); message(9); warning("careful"); closeAllConnections()
          sink(nullfile()); sink(file(nullfile(), "w"), type = "message")
          c(low = rnorm(1))[arm]
        }
        if (sys.nframe() == 0) stop("this is for Rscript alone")
    """
    first, second, again = simulate("model.R:run.once", [1, 2, 1], source=source)
    assert first == again == pytest.approx(-0.626453810742332, abs=1e-14)  # set.seed(1); rnorm(1)
    assert second != first


@needs_r
@pytest.mark.parametrize(
    ("shape", "expected", "forms"),
    [
        (
            OUTPUTS,
            ARMS["low"],
            "list(qaly = c(x = 2), cost = 1L, trace = diag(3), note = 'x'), c(cost = 1, qaly = 2),"
            "data.frame(cost = 1, qaly = 2)",
        ),
        (
            AT_ONCE,
            {"low": 1, "high": 3},
            "c(low = 1, high = 3), data.frame(arm = c('high', 'low'), x = c(3, 1)),"
            "tapply(c(1, 3), c('low', 'high'), mean)",
        ),
        (
            BOTH,
            ARMS,
            "list(cost = c(low = 1, high = 3), qaly = list(low = 2, high = 4)),"
            "data.frame(Strategy = factor(c('low', 'high')), cost = c(1, 3), qaly = c(2, 4)),"
            "rbind(low = c(cost = 1, qaly = 2), high = 3:4)",
        ),
    ],
)
def test_r_names_its_values_in_any_usual_form(simulate, shape, expected, forms):
    arguments = "context, seed" if shape.treatments_at_once else "context, treatment, seed"
    source = f"simulate <- function({arguments}) list({forms})[[seed]]"
    assert simulate("model.R:simulate", [1, 2, 3], source=source, shape=shape) == [expected] * 3


@needs_r
def test_a_fault_in_r_is_explained_and_the_next_call_goes_on(simulate):
    source = """
        inner <- function() stop("négatif 😀")
        simulate <- function(context, treatment, seed) {
          switch(seed, inner(), NA, list(cost = 1, qaly = 2), 1:100, "3",
            context$aeg, quit(status = 3), 8)
        }
    """
    *failures, last = simulate("model.R:simulate", range(1, 9), source=source)
    causes = ["négatif 😀\n  at model.R, line 4", "finite", "`outputs`", "100 values", "'3'"]
    for failure, cause in zip(failures, [*causes, "None", "status 3"], strict=True):
        assert cause in failure.message
    assert last == 8


@needs_r
@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("run <- function(context, treatment, seed) 1", "no function 'simulate', only: run"),
        ("library(absentpackage)", r"(?s)absentpackage.*`interpreter`"),
        ("x <- 1\nsimulate <- function(context,) }", r"model\.R:2"),
        ("simulate <- function(context, seed) 1", "all_treatments_at_once"),
    ],
)
def test_an_r_file_that_cannot_serve_is_explained(simulate, source, message):
    with pytest.raises(SimulatorError, match=message):
        simulate("model.R:simulate", source=source)


@needs_r
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig"])
def test_an_r_file_may_come_from_windows(simulate, tmp_path, encoding):
    source = 'simulate <- function(context, treatment) {\r\n  context$town == "Besançon"\r\n}\r\n'
    (tmp_path / "model.R").write_bytes(source.encode(encoding))
    assert simulate("model.R:simulate", context={"town": "Besançon"}) == [1]


@needs_r
def test_r_starts_at_its_projects_root_and_reads_its_profile(simulate, tmp_path):
    sources = {
        "R/model.R": "source('R/rates.R'); simulate <- function(context, treatment) rate + bonus",
        "R/rates.R": "rate <- 2",
    }
    write(tmp_path, {**sources, ".Rprofile": "cat('- Project loaded.\\n'); bonus <- 10\n"})
    assert simulate("R/model.R:simulate") == [12]
    files = choose_simulator("R/model.R:simulate", tmp_path, None, [], {}).files()
    assert files == [tmp_path / name for name in sources]


@needs_r
def test_an_r_function_may_live_in_a_package(simulate):
    (failure,) = simulate("base::list", interpreter=find_program("Rscript", Path()))
    assert "3 values" in failure.message  # its three arguments


def test_a_missing_language_is_named(simulate, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SimulatorError, match=r"install Julia.*interpreter ="):
        simulate("model.jl:simulate", source="")


@needs_julia
def test_julia_is_seeded_gets_exact_values_and_may_print_or_fail(simulate):
    source = f"""
        println(42)
        module Model
        function simulate(context, treatment, seed; parameters)
            print(7)
            seed == 3 && error("négatif")
            seed == 4 && return (cost = 1, qaly = 2)
            @assert context.rate === context[:rate] === context["rate"] === 0.1 + 0.2
            @assert context.people === 90000 && context.ill && context.none == ""
            @assert Int.(collect(context.city)) == [{CITY}] && treatment == "low"
            parameters.dose + rand()
        end
        end
    """
    first, second, again, error, named = simulate(
        "model.jl:Model.simulate", [1, 2, 1, 3, 4], source=source, context=CONTEXT
    )
    assert 2 < first == again != second
    assert error.message.startswith("négatif\n  at model.jl, line 6")
    assert "`outputs`" in named.message


@needs_julia
def test_julia_names_its_values_in_any_usual_form(simulate):
    source = """
        struct Arm; cost; qaly; end
        simulate(context::Dict, seed::Int) = (
            Dict("low" => (cost = 1, qaly = 2), "high" => Dict(:cost => 3, :qaly => 4.0f0)),
            (low = Arm(1, 2), high = ["cost" => 3, "qaly" => 8 // 2]),
        )[seed]
    """
    assert simulate("model.jl:simulate", [1, 2], source=source, shape=BOTH) == [ARMS] * 2


@needs_julia
def test_a_julia_file_that_lacks_a_package_is_explained(simulate):
    with pytest.raises(SimulatorError, match=r"(?s)AbsentPackage.*`interpreter`"):
        simulate("model.jl:simulate", source="using AbsentPackage")
