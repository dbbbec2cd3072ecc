"""How often a certificate is wrong, and what it costs: docs/benchmarks/stopping.md."""

from collections.abc import Iterator
from typing import Any

from benchmarks.comparing import Row, compare, figure, main, percent
from benchmarks.hard_cases import TRAPS
from crs_problems.non_normal import BOUNDED, TOP, UNBOUNDED

SHARED = "--common-random-numbers"
CROWD = "--simulated-workers 8 --batch 8"
OUTCOME = "Studies", "Wrong, %", "Certified, %", "Runs"
KN_ROWS = [
    ("sphere", 0.01, 60, 100),
    ("sphere", 0.02, 60, 100),
    ("sphere", 0.05, 30, 200),
    ("rosenbrock", 0.1, 30, 60),
    ("rosenbrock", 0.5, 15, 60),
    ("cervical", 0.1, 120, 3),
    ("cervical", 0.2, 60, 3),
    ("cervical", 0.5, 30, 3),
]
"""A problem, a tolerance, the n0 at which `kn` is cheapest, and the macro-replications."""


def _outcome(row: Row) -> list[str]:
    shares = percent(row, "certified_wrong"), percent(row, "certified")
    return [f"{row['macro_replications']:,}", *shares, figure(row, "replications")]


def _stop(problem: str, tolerance: float, studies: int, options: str = "") -> Row:
    return compare(problem, f"--tolerance {tolerance} --macro-replications {studies} {options}")[0]


def traps() -> Iterator[Any]:
    yield "Problem", "Tolerance", *OUTCOME
    for kind, trap in TRAPS.items():
        row = _stop(f"trap:kind={kind}", trap.tolerance, 400, SHARED * (kind == "rarely-apart"))
        yield f"`{kind}`", trap.tolerance, *_outcome(row)
    row = _stop("trap:kind=adverse-event,contexts=20", 0.1, 100)
    yield "`adverse-event`, 20 contexts", 0.1, *_outcome(row)
    yield "`harmed-subgroup`", 0.2, *_outcome(_stop("harmed-subgroup", 0.2, 100, "--batch 20"))


def family() -> Iterator[Any]:
    """Cells are the wrong certificates in percent, and then any studies that reached none."""
    columns = {
        "1 × 2": ("contexts=1", "", 400),
        "1 × 2, shared seeds": ("correlation={correlation}", SHARED, 400),
        "5 × 3, 8 workers": ("contexts=5,treatments=3", CROWD, 100),
        "200 × 2": ("contexts=200", "--batch 200", 10),
    }
    yield "Kind", *columns
    for kind in UNBOUNDED:
        cells = []
        for keys, options, studies in columns.values():
            keys = keys.format(correlation=1 if kind == "rarely-apart" else 0.8)
            row = _stop(f"non-normal:kind={kind},{keys}", 1, studies, options)
            unreached = f" ({100 * row['certified']:.0f}% certified)" * (row["certified"] < 1)
            cells.append(percent(row, "certified_wrong") + unreached)
        yield f"`{kind}`", *cells


def bounded() -> Iterator[Any]:
    yield "Kind", "Setting", *OUTCOME
    for kind in BOUNDED:
        for setting, keys, options, studies in (
            ("1 × 2", "contexts=1", "", 400),
            ("4 × 3, shared seeds", "contexts=4,treatments=3,correlation=0.8", SHARED, 40),
        ):
            options = f"--stop range=0:{TOP:g} --budget 1e7 --batch 20 {options}"
            row = _stop(f"non-normal:kind={kind},{keys}", 1, studies, options)
            yield f"`{kind}`", setting, *_outcome(row)


def normal() -> Iterator[Any]:
    yield "Setting", *OUTCOME
    for setting, keys, options in (
        ("4 × 5", "", ""),
        ("4 × 5, 8 workers", "", CROWD),
        ("4 × 5, shared seeds", ":correlation=0.9", SHARED),
        ("1 × 2, a look at every ask", ":contexts=1,treatments=2", "--through-session"),
    ):
        row = _stop(f"near-misses{keys}", 1, 1000, f"--stop rarest_event=1 {options}")
        yield setting, *_outcome(row)


def scenarios() -> Iterator[Any]:
    yield "Setting", *OUTCOME
    for setting, options in (
        ("a treatment a call", "--batch 50"),
        ("all treatments at once", "--batch 50 --all-treatments-at-once"),
    ):
        yield setting, *_outcome(_stop("skewed-benefits", 1, 200, options))


def against_kn() -> Iterator[Any]:
    yield "Problem", "Tolerance", "Studies", "`auto`", "`kn`", "n0", "Ratio"
    for problem, tolerance, n0, studies in KN_ROWS:
        auto, kn = compare(
            problem,
            f"--tolerance {tolerance} --stop rarest_event=1 --budget 1e7 --strategy auto "
            f"--strategy kn:n0={n0} --macro-replications {studies}",
        )
        runs = figure(auto, "replications"), figure(kn, "replications")
        ratio = auto["replications"] / kn["replications"]
        yield f"`{problem}`", tolerance, studies, *runs, n0, f"{ratio:.2f}"


def against_two_stage() -> Iterator[Any]:
    yield "Strategy", *OUTCOME
    for strategy in "auto", "two-stage:n0=50":
        options = f"--stop rarest_event=1 --batch 100 --strategy {strategy}"
        yield f"`{strategy}`", *_outcome(_stop("linear-slippage", 1, 40, options))


def default_cost() -> Iterator[Any]:
    yield "Tolerance", *OUTCOME
    for tolerance in 0.1, 0.2:
        yield tolerance, *_outcome(_stop("cervical", tolerance, 3, "--budget 1e7"))


if __name__ == "__main__":
    main(
        __doc__,
        traps,
        family,
        bounded,
        normal,
        scenarios,
        against_kn,
        against_two_stage,
        default_cost,
    )
