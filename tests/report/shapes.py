"""Results of awkward shapes, made up from smooth means so that they need no simulation."""

import io
import itertools

import numpy as np
from rich.console import Console
from scipy.special import ndtr

from crs_service.report.terminal import print_result

HOSTILE = [
    "</script><script>window.hacked=1</script>",
    '<img src=x onerror="window.hacked=1">',
    "[bold red]x[/] :smile: \x1b[2J\x1b]0;title\x07",
    "$\\frac{1$ & <!-- \u202e",
    "=cmd|' /C calc'!A0",
]


def printed(result, width=80, **options):
    console = Console(file=io.StringIO(), width=width, **{"force_terminal": False, **options})
    print_result(result, console)
    return console.file.getvalue()


def grid(**levels):
    return [dict(zip(levels, row, strict=True)) for row in itertools.product(*levels.values())]


def scattered(size, seed=0):
    random = np.random.default_rng(seed)
    return [
        {
            "patient": f"p{index:05}",
            "age": round(random.uniform(35, 85), 1),
            "bmi": float(random.normal(27, 4)),
            "sex": str(random.choice(["female", "male"])),
            "crp": float(random.lognormal(1, 1.2)),
        }
        for index in range(size)
    ]


def made_up(contexts, treatments=4, means=None, error=0.05, **keys):
    """A maximising result. By default each treatment is best around a point of its own."""
    names = treatments
    if isinstance(treatments, int):
        names = [f"treatment {index + 1}" for index in range(treatments)]
    random = np.random.default_rng(1)
    if means is None:
        columns = [[row[name] for row in contexts] for name in contexts[0] if name != "patient"]
        ranks = np.array([np.unique(column, return_inverse=True)[1] for column in columns]).T
        places = ranks / np.maximum(ranks.max(0), 1)
        centres = random.uniform(size=(len(names), places.shape[1]))
        pull = 0.6 ** np.arange(places.shape[1])
        means = 12 - 6 * ((places[:, None] - centres) ** 2 * pull).sum(2)
    rows = [_row(*row, names, error) for row in zip(contexts, np.asarray(means), strict=True)]
    confidence = [row["confidence"] for row in rows]
    pcs = {
        "expected": float(np.mean(confidence)),
        "minimum": min(confidence),
        "all": float(np.prod(confidence)),
    }
    spent = sum(pair["count"] for row in rows for pair in row["treatments"])
    history = [
        {"replications": spent * step // 8, **{key: p * step / 8 for key, p in pcs.items()}}
        for step in range(1, 9)
    ]
    return {
        "session": "trial", "state": "finished", "reason": "the budget is spent",
        "strategy": "crs1", "goal": "maximize", "budget": spent, "replications": spent,
        "imported": 0, "pcs": pcs, "reliable": True, "certified": False, "warnings": [],
        "failures": [], "stop": None, "model": None, "history": history, "contexts": rows,
        **keys,
    }  # fmt: skip


def _row(context, means, names, error):
    gaps = (means.max() - means).tolist()
    margin = sorted(gaps)[1]
    return {
        "context": context,
        "weight": 1.0,
        "best": names[means.argmax()],
        "confidence": float(ndtr(margin / error / 2**0.5)),
        "treatments": [
            {
                "name": name, "count": 10 + int(20 / (0.1 + max(gap, margin))), "mean": mean,
                "standard_error": error, "gap": gap,
                "gap_standard_error": error * 2**0.5 if gap else 0.0, "failed": 0,
            }
            for name, mean, gap in zip(names, means.tolist(), gaps, strict=True)
        ],
    }  # fmt: skip


def study_of(result):
    rows = result["contexts"]
    return {
        "name": result["session"],
        "goal": result["goal"],
        "budget": result["budget"],
        "treatments": [
            {"name": pair["name"], "parameters": {"dose": index}}
            for index, pair in enumerate(rows[0]["treatments"])
        ],
        "contexts": [row["context"] for row in rows],
        "strategy": {"name": "crs1", "n0": 10},
    }


def without_data(result, indexes):
    for index in indexes:
        row = result["contexts"][index]
        row.update(best=None, confidence=None)
        for pair in row["treatments"]:
            pair.update(count=0, mean=None, standard_error=None, gap=None, gap_standard_error=None)
    return result


def empty():
    result = made_up(grid(age=range(40, 80, 5), dose=[1, 2, 3]), state="running", reason="")
    result.update(replications=0, history=[], pcs=dict.fromkeys(result["pcs"]))
    return without_data(result, range(24))


def hostile():
    """Every text that a user or a simulator can set, and every state that needs a warning."""
    contexts = grid(**{HOSTILE[0]: HOSTILE, HOSTILE[2]: [-1, 2, 3], HOSTILE[3]: HOSTILE[:2]})
    first = contexts[0]
    result = made_up(contexts, HOSTILE, state="paused", reason=HOSTILE[2], reliable=False)
    result["contexts"][0]["treatments"][1]["failed"] = 1
    result["warnings"] = HOSTILE[:3]
    result["failures"] = [
        {"context": first, "treatment": HOSTILE[1], "seed": 7, "message": "\n".join(HOSTILE)}
    ]
    result["stop"] = {
        "tolerance": 0.05,
        "confidence": 0.95,
        "open_contexts": [{"index": 0, "context": first, "replications_needed": 1200.0}],
        "replications_needed": 1200.0,
    }
    result["model"] = {
        "terms": ["intercept", HOSTILE[0]],
        "coefficients": {name: [1.5, None] for name in HOSTILE},
        "standard_errors": {name: [0.25, None] for name in HOSTILE},
        "design": [{"context": {**first, HOSTILE[2]: 9}, "counts": [50, 40, 30, 20, 10]}],
        "lack_of_fit": {
            "statistic": 80.0, "degrees_of_freedom": 5, "p_value": 1e-9, "rejected": True
        },
    }  # fmt: skip
    return without_data(result, [29])


SHAPES = {
    "single": lambda: made_up(grid(age=[50]), 2),
    "four": lambda: made_up(grid(age=[45, 65], sex=["female", "male"]), ["none", "low", "high"]),
    "line": lambda: made_up(grid(age=range(30, 90))),
    "long-line": lambda: made_up(grid(dose=np.linspace(0, 1, 2000).tolist())),
    "names": lambda: made_up(grid(clinic=[f"clinic number {n}" for n in range(18)])),
    "five": lambda: made_up(
        grid(
            age=range(40, 80, 5), pressure=range(110, 170, 10), sex=["female", "male"],
            smoker=[False, True], stage=["mild", "moderate", "severe"],
        ),
        5,
    ),
    "few-patients": lambda: made_up(scattered(60)),
    "patients": lambda: made_up(scattered(3000)),
    "twenty": lambda: made_up(grid(age=range(40, 80, 2), risk=range(12)), 20, error=0.01),
    "ten-thousand": lambda: made_up(grid(age=range(100), risk=range(100)), 6),
    "four-tens": lambda: made_up(grid(a=range(10), b=range(10), c=range(10), d=range(10))),
    "empty": empty,
    "hostile": hostile,
}  # fmt: skip
