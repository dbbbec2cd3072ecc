"""The conformance worker in Python. The others in this folder are the same program.

Arguments: ADDRESS STUDY_FILE BATCH RETRY_SECONDS. Before each replication it prints the seed and
reads a line, so that a test can hold it there. Once its input ends, it runs freely.
"""

import json
import math
import sys
from pathlib import Path

import crs_client


def output(context, parameters, seed):
    """Only arithmetic that every language rounds alike. None stands for an exception."""
    if seed % parameters["fails_every"] < 2:
        return math.nan if seed % parameters["fails_every"] else None
    mean = parameters["effect"] * (context["age"] / 50 - 1)
    mean += context["risk"] * parameters["nested"]["weights"][1]
    mean += 0.25 * (context["sex"] == "féminin") + 0.5 * context["smoker"]
    return (mean + seed * 48271 % 2147483647 / 2147483647) * parameters["unit"]


def main(address, study_file, batch, retry_seconds):
    study = json.loads(Path(study_file).read_bytes())
    parameters = {treatment["name"]: treatment for treatment in study["treatments"]}

    def simulate(context, treatment, seed):
        print("seed", seed, flush=True)
        sys.stdin.readline()
        if (value := output(context, parameters[treatment], seed)) is None:
            raise ValueError(f'"{treatment}"\nbroke at {seed}')
        return value

    with crs_client.connect(address, retry_seconds=float(retry_seconds)) as client:
        result = client.create_session(study).run(simulate, int(batch))
    for row in result["contexts"]:
        last = row["treatments"][-1]
        numbers = row["confidence"], last["count"], last["mean"], last["standard_error"]
        print("decision", row["context"]["age"], row["context"]["sex"], row["best"], *numbers)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except crs_client.SessionPausedError as error:
        sys.exit(f"paused: {error}")
    except crs_client.CrsError as error:
        sys.exit(f"error: {error}")
