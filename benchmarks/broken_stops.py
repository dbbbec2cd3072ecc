"""Breaks the stop on purpose, and reports which tests of an error rate notice.

    python -m benchmarks.broken_stops [BREAK…]

Each break is applied to a copy of the source. With no argument it applies all, and fails if some
test that is marked `error_rate` passed under every one. docs/benchmarks/stopping.md has the table.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

_ROOT = Path(__file__).parents[1]
_TESTS = "tests/stopping", "tests/strategies"
_STOP, _STRATEGIES = "crs_service/stopping", "plugins/crs_strategies"


class Break(NamedTuple):
    file: str
    old: str
    new: str
    tests: str
    """The tests that bear on it, as an expression for pytest's `-k`."""


_HALF_WIDTH = f"{_STOP}/comparisons.py", "max(half_width, LEAST_MARGIN"
_MODEL_WIDTH = f"{_STOP}/model_proof.py", "ratio = math.sqrt("
_OF_BOUNDS = "often_than_allowed or every_look or range or scenario"
BREAKS = {
    "zero-half-width": Break(*_HALF_WIDTH, "max(0.0, LEAST_MARGIN", _OF_BOUNDS),
    "halved-half-width": Break(*_HALF_WIDTH, "max(half_width / 2, LEAST_MARGIN", _OF_BOUNDS),
    "one-look": Break(
        f"{_STOP}/settings.py",
        "evidence_table(risk / comparisons)",
        "evidence_table(0.5) * 0 + __import__('scipy').special.ndtri(risk / comparisons) ** 2 / 2",
        "every_look",
    ),
    "risk-not-shared": Break(
        f"{_STOP}/settings.py", "    low, high =", "    comparisons = 1\n    low, high =", "many"
    ),
    "first-scenario-only": Break(
        f"{_STOP}/guarantee.py",
        "tables[scenario], contexts",
        "tables[0], contexts",
        "scenario",
    ),
    "no-minimum-sample": Break(
        f"{_STOP}/spec.py", "math.ceil(min(runs, 2.0**53))", "0", "default or rarest_event"
    ),
    "outputs-taken-as-normal": Break(
        f"{_STOP}/spec.py", "(1.0 if self.range else USUAL_RAREST_EVENT)", "1.0", "default"
    ),
    "imports-in-minimum-sample": Break(
        f"{_STOP}/comparisons.py", "min(runs, asked)", "runs", "imports_do_not"
    ),
    "no-tail-allowance": Break(
        f"{_STOP}/settings.py", "=spec.allows_for_tails", "=False", "one_context"
    ),
    "steady-differences-trusted": Break(
        f"{_STOP}/comparisons.py", "divergence_allowance(pair) if", "0.0 if", "steady and auto"
    ),
    "one-value-trusted": Break(
        f"{_STOP}/comparisons.py",
        "span_of(pairs[row]) or study_span or math.inf",
        "0.0",
        "of_zeros or (but_zeros and auto)",
    ),
    "halved-model-half-width": Break(*_MODEL_WIDTH, "ratio = 0.5 * math.sqrt(", "through_a_model"),
    "imports-taken-as-independent": Break(
        f"{_STOP}/model_proof.py", "= imported_share(", "= 0 * imported_share(", "imported_seeds"
    ),
    "any-model-trusted": Break(
        f"{_STOP}/guarantee.py", "view.trusts_model and not", "not", "not_vouched"
    ),
    "misfit-ignored": Break(
        f"{_STOP}/guarantee.py", "(test and test.rejected)", "False", "rejected or wrong_model"
    ),
    "kn-halved-h": Break(f"{_STRATEGIES}/kn.py", "h2=dof *", "h2=dof / 4 *", "test_kn"),
    "kn-one-value-trusted": Break(
        f"{_STRATEGIES}/kn.py",
        "(span_of(pairs[row]) or widest_span(pairs))",
        "1e-9",
        "(steady or zeros) and kn",
    ),
    "two-stage-halved-h": Break(
        f"{_STRATEGIES}/two_stage.py", "h = solve_h(", "h = 0.5 * solve_h(", "test_two_stage"
    ),
    "loss-understated-4-times": Break(
        f"{_STOP}/loss_stop.py", "np.mean(losses)", "np.mean(losses) / 4", "true_loss"
    ),
}


def outcomes(broken: Break) -> dict[str, bool]:
    """For each test case that was run on the broken copy: whether it failed."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in ("crs_service", "plugins", "tests", "benchmarks"):
            shutil.copytree(_ROOT / part, copy / part)
        shutil.copy(_ROOT / "pyproject.toml", copy)
        text = (copy / broken.file).read_text(encoding="utf-8")
        if text.count(broken.old) != 1:
            raise SystemExit(f"{broken.file} no longer has {broken.old!r} just once")
        (copy / broken.file).write_text(text.replace(broken.old, broken.new), encoding="utf-8")
        if "@compiled" in text:  # the cached code of its callers holds the unbroken routine
            for caller in (_STOP, f"{_STRATEGIES}/auto_rules"):
                shutil.rmtree(copy / caller / "__pycache__", ignore_errors=True)
        report = _pytest(copy, "-rfp", "--tb=line", "-k", broken.tests)
    found = re.findall(r"^(PASSED|FAILED) (\S+)(?: - (\w+))?", report, re.MULTILINE)
    if crashed := [
        case for _, case, cause in found if cause not in ("", "assert", "AssertionError")
    ]:
        raise SystemExit(f"the break made {crashed[0]} crash, which shows nothing:\n{report}")
    return {case: verdict == "FAILED" for verdict, case, _ in found}


def _pytest(root: Path, *options: str) -> str:
    paths = os.pathsep.join([str(root), str(root / "plugins")])
    environment = os.environ | {"PYTHONPATH": paths, "COLUMNS": "300"}
    command = [sys.executable, "-m", "pytest", "-q", "-m", "error_rate", *options, *_TESTS]
    return subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True).stdout


def _function(case: str) -> str:
    return case.partition("::test_")[2].partition("[")[0]


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BREAKS):
        raise SystemExit(f"there is no break {unknown.pop()!r}: choose from {', '.join(BREAKS)}")
    noticed: set[str] = set()
    print("| Break | Test | Cases that fail |\n|---|---|--:|")
    for name in names or BREAKS:
        found = outcomes(BREAKS[name])
        noticed |= (failed := {case for case in found if found[case]})
        failures = Counter(map(_function, failed))
        for test, cases in Counter(map(_function, found)).items():
            print(f"| `{name}` | `{test}` | {failures[test]} of {cases} |", flush=True)
        for case in found:
            print(name, "fails" if found[case] else "passes", case, file=sys.stderr)
    if not names:
        marked = set(re.findall(r"^\S+::\S+", _pytest(_ROOT, "--collect-only"), re.MULTILINE))
        print(f"\n{len(noticed)} of {len(marked)} cases fail under some break.")
        if marked - noticed:
            raise SystemExit("These never failed:\n" + "\n".join(sorted(marked - noticed)))


if __name__ == "__main__":
    main(sys.argv[1:])
