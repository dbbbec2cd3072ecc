"""R's crs_select(), with real R and the real private server."""

import os
import re
import signal
import subprocess

import pandas
import psutil
import pytest

from crs_service.plugin.registry import discover
from crs_service.service.local import local_client
from crs_service.service.service import Service
from tests.clients.conformance import is_alive
from tests.clients.toolchains import ROOT, require
from tests.docs import tutorial
from tests.servers import ServerProcess, wait_until
from tests.support import without_seconds

HELPERS = """
library(crsclient)
said <- function(call) {
  words <- character()
  note <- function(condition) words <<- c(words, conditionMessage(condition))
  tryCatch(withCallingHandlers(call, message = note), crs_error = note)
  paste(words, collapse = "")
}
has <- function(words, ...) for (part in c(...)) if (!grepl(part, words, fixed = TRUE)) stop(words)
"""


def saved_runs(folder, name):
    with local_client(Service(folder / "crs-state", discover())) as client:
        return without_seconds(client.session(name).observations())


def first_example(readme):
    return re.search(r"```r\n(.*?)```", (ROOT / readme).read_text("utf-8"), re.DOTALL)[1]


def test_the_tutorial(run_r):
    printed = run_r(tutorial.code("r") + 'write.csv(result$map, "map.csv")')
    assert re.search(r"^If .*age.*: branded\.$", printed, re.MULTILINE)
    assert "Certified: every choice is within 500" in printed
    rows = pandas.read_csv(run_r.folder / "map.csv")[["age", "cholesterol", "smoker", "best"]]
    assert len(rows) == 48 and max(tutorial.loss(*row) for row in rows.to_numpy()) < 500
    assert "branded" in (run_r.folder / "prevention.html").read_text("utf-8")


def test_the_readmes_first_example(run_r):
    example = first_example("clients/r/README.md")
    assert len(example.splitlines()) <= 10 and example == first_example("README.md")
    printed = run_r(
        example
        + """
        map <- as.data.frame(result)
        stopifnot(identical(map$age, patients$age), map$sex == patients$sex)
        stopifnot(map$best == c("low", "low", "high"), result$replications == 2000)
        invisible(dev.off())
        pdf("drawn.pdf", compress = FALSE, useKerning = FALSE)
        plot(result)
        plot(result, "gaps")
        invisible(dev.off())
        stopifnot(!length(list.files(tempdir())))
        """
    )
    assert "2,000 of 2,000 replications" in printed and re.search(r"low +4 ", printed)
    drawn = re.findall(r"\((.*)\) Tj", (run_r.folder / "drawn.pdf").read_text("latin-1"))
    assert {r"low \(4\)", r"high \(2\)", "female", "age = 65, sex = male"} <= set(drawn)
    assert [word[0] for word in drawn if re.fullmatch(r"[LH]\?*", word)][2:] == list("LLHLLH")
    assert not (run_r.folder / "crs-state").exists()


def test_workers_get_the_workspace_and_give_what_the_session_would(run_r):
    run_r(
        HELPERS
        + """
        library(splines)
        RNGkind("L'Ecuyer-CMRG")
        options(discount = 0.5)
        attach(list(price = 100))
        prices_of_b <- c(3, rep(0, 3e6))  # too large to go along unless it is named
        worth <- function(arm) UseMethod("worth")
        worth.a <- function(arm) 1
        worth.b <- function(arm) get("prices_of_b")[1]
        setClass("Ward", representation(beds = "numeric"))
        simulate <- local({
          scale <- 2
          function(context, seed) {
            cat("a line that is no answer: 5\\n")
            t(sapply(c("a", "b"), function(name) c(
              qaly = scale * worth(structure(0, class = name)) + runif(new("Ward", beds = 1)@beds),
              cost = context$people^2 * getOption("discount") * price * ncol(bs(1:5)) + set_up
            )))
          }
        })
        select <- function(name, workers) crs_select(
          function(context, seed) simulate(context, seed),
          list(people = c(1L, 60000L)), c("a", "b"),
          "maximize", 60, strategy = "equal", all_treatments_at_once = TRUE, name = name,
          outputs = c("cost", "qaly"), objective = "wtp * qaly - cost", scenarios = list(wtp = 1:2),
          exclude = list(treatment = "b", where = list(people = 1)),
          workers = workers, setup = function() set_up <<- 7
        )
        set.seed(1)
        before <- .Random.seed
        apart <- select("apart", 2)
        stopifnot(!exists("set_up"))
        here <- select("here", 0)
        stopifnot(identical(before, .Random.seed), all.equal(apart$estimates, here$estimates))
        stopifnot(here$map$best == c("a", "a", "b", "b"), here$map$wtp == 1:2)
        stopifnot(here$estimates$excluded == (1:8 %in% c(2, 4)))
        stopifnot(all.equal(here$estimates$cost_mean[8], 60000^2 * 150 + 7))
        table <- as.data.frame(here, what = "incremental")
        stopifnot(table$status == c("frontier", "excluded", "dominated", "frontier"))
        """
    )

    def outputs(name):
        rows = saved_runs(run_r.folder, name)
        return {(row["treatment"], row["seed"]): row["outputs"] for row in rows}

    assert outputs("apart") == outputs("here") and len(outputs("here")) == 90


def test_a_named_study_resumes_takes_edits_and_notices_another_simulator(run_r):
    run_r(
        HELPERS
        + """
        effect <- c(a = 0, b = 1, c = 2)
        simulate <- function(context, treatment, seed) {
          cat(seed, "\\n", file = "seeds.txt", append = TRUE)
          rnorm(1, effect[[treatment]] * context$x, 0.1)
        }
        select <- function(x, treatments, budget, ...) {
          result <<- crs_select(
            simulate, list(x = x), treatments, "maximize", budget, name = "é",
            workers = 0, ...
          )
        }
        select(c(-1, 1), c("a", "b"), 100, checks = FALSE)
        words <- said(select(c(1, 2, -1), c("c", "a", "b"), 300, checks = FALSE))
        has(words, "changed", "at 100 of")
        stopifnot(!grepl("has been edited", words))
        stopifnot(result$map$best == c("c", "c", "a"), sum(result$estimates$count) == 300)
        seeds <- scan("seeds.txt")
        stopifnot(length(seeds) == 300, !anyDuplicated(seeds))

        effect <- -effect
        has(said(select(c(1, 2, -1), c("c", "a", "b"), 400)), "fresh = TRUE", "keep_runs = TRUE")
        select(c(1, 2, -1), c("c", "a", "b"), 200, fresh = TRUE, report = "map.html")
        stopifnot(result$map$best == c("a", "a", "c"), file.size("map.html") > 0)
        """
    )


def test_a_simulator_with_a_memory_is_not_certified(run_r):
    run_r(
        HELPERS
        + """
        waits <- c()
        simulate <- function(context, treatment, seed) {
          mean(waits <<- c(waits, rnorm(1, treatment == "b")))
        }
        words <- said(result <- crs_select(
          simulate, list(age = 1:2), c("a", "b"), "maximize", 2000, stop = list(tolerance = 0.3)
        ))
        has(words, "keeps state from earlier runs", "same seed", "call crs_select() again")
        stopifnot(!exists("result"))
        """
    )


def test_mistakes_are_errors_in_words(run_r):
    run_r(
        HELPERS
        + """
        select <- function(simulate, ...) {
          said(crs_select(simulate, list(x = 1), c("a", "b"), "maximize", 50, ...))
        }
        both <- function(context, treatment, seed) list(cost = 1, QALY = rnorm(1))
        log <- file("log.txt", "w")
        logs <- function(context, treatment, seed) stop(summary(log)$description, " is full")
        has(select(logs), "runs in this session", "log.txt is full")
        has(select(both, output = "cost"), "unknown key 'output'", "outputs")
        has(select(both, outputs = c("cost", "qaly"), objective = "qaly"), "is 'QALY' a missp")
        has(select(both, all_treatments_at_once = TRUE), "must take (context, seed)")

        options(crsclient.crs = Sys.which("false"))
        has(select(both), "did not start", "-m pip install .")
        options(crsclient.crs = NULL)
        Sys.setenv(PATH = "nowhere", HOME = "/home/nobody", VIRTUAL_ENV = "", CONDA_PREFIX = "")
        has(select(both), "found none", "Python 3.11", "python3 -m venv '/home/nobody/.crs'")
        """
    )


HELD = """
library(crsclient)
simulate <- function(context, treatment, seed) {{
  # One write, or two workers' seeds may run together.
  cat(paste0(seed, "\\n"), file = "seeds.txt", append = TRUE)
  if (length(readLines("seeds.txt")) > 30) Sys.sleep(200)
  Sys.sleep(0.03)
  seed / 2^31
}}
crs_select(simulate, list(x = 1), c("a", "b"), "maximize", 100, name = "held", workers = {})
"""


@pytest.mark.parametrize("workers, how", [(2, "killed"), (0, "interrupted")])
def test_nothing_outlives_r_and_finished_runs_are_kept(start_r, workers, how):
    process, seeds = start_r(HELD.format(workers)), start_r.folder / "seeds.txt"
    assert wait_until(lambda: seeds.exists() and len(seeds.read_text().split()) > 30, 200)
    family = psutil.Process(process.pid).children(recursive=True)
    connections = [each for member in family for each in member.net_connections()]
    assert [(each.laddr.ip, each.status) for each in connections] == [("127.0.0.1", "ESTABLISHED")]
    if how == "killed":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert "call crs_select() again to resume" in process.communicate(timeout=60)[1]
    assert wait_until(lambda: not any(map(is_alive, family)))
    runs = saved_runs(start_r.folder, "held")
    assert len(runs) >= 10 and all(run["value"] == run["seed"] / 2**31 for run in runs)


DRAWN = """
drawn <- function(...) {
  pdf(file <- tempfile(), compress = FALSE, useKerning = FALSE)
  tryCatch(plot(...), finally = dev.off())
  lines <- grep(" Tj$", readLines(file, warn = FALSE), value = TRUE, useBytes = TRUE)
  shape <- data.frame(x = 0, y = 0, text = "")
  strcapture("([-0-9.]+) ([-0-9.]+) Tm [(](.*)[)] Tj", lines, shape)
}
nearest <- function(page, labels, axis) {
  ticks <- page[page$text %in% labels, ]
  ticks$text[which.min(abs(ticks[[axis]] - utils::tail(page[[axis]][page$text == "b"], 1)))]
}
options(warn = 2)
"""


def test_plots_need_either_the_program_or_the_server_and_saved_ones_neither(run_r, tmp_path):
    with ServerProcess(tmp_path / "state", env={"CRS_TOKEN": "a-token-for-figures"}) as server:
        printed = run_r(
            HELPERS
            + DRAWN
            + """
            client <- crs_connect(Sys.getenv("URL"), token = "a-token-for-figures")
            name <- crs_create(client, list(
              name = "trial", goal = "maximize", budget = 60, treatments = c("a", "b"),
              contexts = list(age = c(65, 45, 55), sex = c("f", "m")), strategy = "equal",
              outputs = "gain", objective = "wtp * gain", scenarios = list(wtp = c(100, 200))
            ))
            empty <- crs_result(client, name)
            stopifnot(sum(drawn(empty)$text == "-") == 13, !"chosen" %in% drawn(empty, "gaps")$text)
            result <- crs_run(client, name, function(context, treatment, seed) {
              is_b <- context$age == 65 && context$sex == "m"
              c(gain = ((treatment == "b") == is_b) + runif(1) / 100)
            }, 20)
            print(result)
            print(summary(result))
            rule <- crs_rule(result)
            stopifnot(identical(drawn(rule), drawn(structure(rule, figure = NULL))))
            turned <- drawn(result, across = "sex", up = "age", rows = seq(1, 12, by = 2))
            stopifnot(nearest(turned, c("f", "m"), "x") == "m", sum(turned$text == "a") == 6)
            stopifnot(nearest(turned, c(45, 55, 65), "y") == "65")

            options(crsclient.crs = "absent")
            again <- drawn(result, across = "sex", up = "age", rows = seq(1, 12, by = 2))
            stopifnot(identical(again, turned))
            stopifnot(sum(drawn(result, "gaps", rows = 2)$text == "chosen") == 1)
            has(said(drawn(result, across = "agee")), "did you mean 'age'")
            saveRDS(list(result, rule), "saved.rds", compress = FALSE)
            """,
            URL=server.http_url,
        )
    words = " ".join(printed.split())
    assert words.count("Gain over one treatment for all at wtp = 100 (a): 16.") == 2
    assert words.count("over all 2 scenarios") == 4
    assert b"a-token-for-figures" not in (run_r.folder / "saved.rds").read_bytes()
    run_r(
        HELPERS
        + DRAWN
        + """
        options(crsclient.crs = "absent")
        saved <- readRDS("saved.rds")
        stopifnot(sum(drawn(saved[[1]])$text == "b") == 3, "Everyone" %in% drawn(saved[[2]])$text)
        stopifnot(sum(drawn(saved[[1]], "gaps")$text == "chosen") == 6)
        has(said(drawn(saved[[1]], across = "sex")), "To install crs")
        """
    )


def test_r_cmd_check_is_clean(built, tmp_path):
    built("r")
    require("R's package codetools, which reads the code", "Rscript", "-e", "library(codetools)")
    options = {"cwd": tmp_path, "capture_output": True, "text": True}
    subprocess.run(["R", "CMD", "build", ROOT / "clients/r"], check=True, **options)
    (package,) = tmp_path.glob("*.tar.gz")
    (tmp_path / "profile.R").write_text(f'options(repos = "{tmp_path.as_uri()}")\n')  # offline
    (tmp_path / "src/contrib").mkdir(parents=True)
    (tmp_path / "src/contrib/PACKAGES").touch()
    env = {**os.environ, "R_PROFILE_USER": str(tmp_path / "profile.R"), "LC_ALL": "C.UTF-8"}
    done = subprocess.run(["R", "CMD", "check", "--no-manual", package], env=env, **options)
    assert "Status: OK" in done.stdout, done.stdout + done.stderr
    assert "checking R code for possible problems ... OK" in done.stdout
    assert "https://" not in done.stderr


def test_the_plain_command_started_from_r_is_free_of_its_libraries(run_r):
    run_r(
        """
        dir.create("own")
        Sys.setenv(LD_LIBRARY_PATH = paste0(Sys.getenv("LD_LIBRARY_PATH"), ":own"))
        for (language in c("r", "python")) {
          stopifnot(system2("crs", c("init", language, "--language", language)) == 0)
        }
        cat("\\nimport os, ssl; open('seen', 'w').write(os.environ['LD_LIBRARY_PATH'])",
            file = "python/model.py", append = TRUE)
        for (language in c("r", "python")) {
          study <- file.path(language, "study.toml")
          stopifnot(system2("crs", c("run", study, "--state", language)) == 0)
        }
        stopifnot(identical(readLines("python/seen", warn = FALSE), "own"))
        """,
        LD_LIBRARY_PATH="",
    )


@pytest.mark.parametrize("workers", [0, 1])
def test_each_call_is_timed(run_r, workers):
    run_r(
        f"""
        simulate <- function(context, treatment, seed) {{
          Sys.sleep(0.05 * context$x)
          runif(1)
        }}
        result <- crsclient::crs_select(
          simulate, list(x = 0:1), c("a", "b"), "minimize", 40,
          name = "timed", strategy = list(name = "equal"), workers = {workers}
        )
        """
    )
    with local_client(Service(run_r.folder / "crs-state", discover())) as client:
        runs = pandas.DataFrame(client.session("timed").records("observations"))
    quick, slow = runs.groupby("x").seconds.min()
    assert runs.seconds.notna().all() and 0 < quick < 0.04 < slow < 0.1


def test_a_server_that_refuses_the_seconds_is_told_the_rest(run_r, tmp_path):
    """The released server's HTTP port refuses a field that it does not know, in these words."""
    with ServerProcess(tmp_path / "state") as server:
        run_r(
            f"""
            library(crsclient)
            refusals <- 0
            send <- crsclient:::send
            assignInNamespace("send", ns = "crsclient", function(client, method, body, ...) {{
              if (!grepl('"seconds"', body)) return(send(client, method, body, ...))
              refusals <<- refusals + 1
              crsclient:::refuse("unknown field 'tell.seconds': did you mean 'session'?")
            }})
            client <- crs_connect("{server.http_url}")
            name <- crs_create(client, list(
              name = "old", goal = "minimize", budget = 40, contexts = list(x = 0:1),
              treatments = c("a", "b")
            ))
            result <- crs_run(client, name, function(context, treatment, seed) seed %% 97, 5)
            stopifnot(refusals == 1, result$replications == 40)
            """
        )
