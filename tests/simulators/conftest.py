import textwrap

import pytest

from crs_client import Assignment
from crs_client.answers import Shape
from crs_service.simulators.choosing import choose_simulator
from crs_service.simulators.processes.children import Children

LABEL = "a b; $(touch x) 'é' \"*\""
PARAMETERS = {"low": {"dose": 2}, "high": {"dose": 9}}
OUTPUTS = Shape(["cost", "qaly"])
AT_ONCE = Shape([], ["low", "high"])
BOTH = Shape(["cost", "qaly"], ["low", "high"])


def write(folder, sources):
    for name, source in sources.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(source), encoding="utf-8")


@pytest.fixture
def simulate(tmp_path):
    """Runs a simulator with these seeds in one worker, and returns the outcomes.

    `source` is written to the file that the command names, or else to model.py. Afterwards, and
    even after an error, `outcomes`, `warnings` and `unasked` tell what had come of it.
    """

    def simulate(command, seeds=(7,), timeout=None, source=None, context=None, excluded=(), **more):
        if source is not None:
            name = command.partition(":")[0] if ":" in command else "model.py"
            write(tmp_path, {name if name.startswith("model.") else "model.py": source})
        context = context or {"age": 45, "label": LABEL}
        simulator = choose_simulator(command, tmp_path, timeout, list(context), PARAMETERS, **more)
        simulate.outcomes, simulate.warnings = [], simulator.warnings
        children = Children(simulator.folder, echo=True)
        try:
            for seed in seeds:
                job = Assignment(1, context, "low", PARAMETERS["low"], [seed], 0, 0)
                job.excluded = tuple(excluded)
                simulate.outcomes.append(simulator.simulate(job, children))
            simulate.unasked = simulator.restart(children)
        finally:
            children.close()
        return simulate.outcomes

    return simulate
