"""Sound and faulty simulators, each the body of a function `simulate`."""

import textwrap
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

_HEAD = """
import math, os, random, struct, time
calls = os.open({calls!r}, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
memory = {{}}
LOADED = random.random()
PAYOFFS = [random.Random(leaf).random() for leaf in range(40)]

def draw(context, treatment, seed):
    mean = 0.5 * (treatment == "b") + context["age"] / 100
    return random.Random(f"{{seed}}").gauss(mean, 1 + 0.1 * (treatment == "b"))

def single(number):
    return struct.unpack("f", struct.pack("f", number))[0]

def shuffled(numbers):
    return random.sample(numbers, len(numbers))

def read(name):
    with open(name) as file:
        return float(file.read())

def write(name, number):
    with open(f"{{os.getpid()}}.part", "w") as file:
        file.write(repr(number))
    os.replace(file.name, name)

def simulate(context, {treatment}seed):
    os.write(calls, b".")
    rng = random.Random(seed)
"""
_OUTPUTS = {"outputs": ["cost", "qaly"], "objective": "20000 * qaly - cost"}
_X = "draw(context, treatment, seed)"


class Model(NamedTuple):
    body: str
    keys: Mapping[str, Any] = MappingProxyType({})
    """Of its study."""

    def source(self, calls: str) -> str:
        """Each call adds a byte to the file `calls`."""
        treatment = "" if self.keys.get("all_treatments_at_once") else "treatment, "
        body = textwrap.indent(textwrap.dedent(self.body), "    ")
        return _HEAD.format(calls=calls, treatment=treatment) + body


SOUND = {
    "normal": Model(f"return {_X}"),
    "rounded to a tenth": Model(f"return round({_X}, 1)"),
    "counts": Model("return sum(rng.random() < 0.1 + 0.1 * (treatment == 'b') for _ in range(20))"),
    "0 or 1": Model("return rng.random() < 0.3 + 0.1 * (treatment == 'b')"),
    "ratings from 1 to 10": Model("return rng.randint(1, 9 + (treatment == 'b'))"),
    "a discounted year, of 20": Model("return 1.035 ** -rng.randint(1, 20)"),
    "a tree with 5 leaves": Model(
        "return rng.choices(PAYOFFS[:5], [40 + 30 * (treatment == 'b'), 25, 20, 10, 5])[0]"
    ),
    "a tree of 4 even chances": Model(
        "return sum(payoff for payoff in PAYOFFS[:4] if rng.random() < 0.5)"
    ),
    "a tree with 24 random chances": Model(
        """
        chances = random.Random(os.environ["STUDY"] + treatment)
        return rng.choices(PAYOFFS[:24], [chances.random() for _ in range(24)])[0]
        """
    ),
    "a constant comparator": Model(f"return {_X} if treatment == 'b' else 0.123456789"),
    "an event of 1 in 100": Model("return context['age'] / 7 - 9 * (rng.random() < 0.01)"),
    "mostly zeros": Model("return (rng.random() < 0.05) * rng.lognormvariate(8, 2)"),
    "sums of doubles in any order": Model(
        "return sum(shuffled([1e3 * rng.random() for _ in range(20)]))"
    ),
    "sums of singles in any order": Model(
        """
        total = 0.0
        for term in shuffled([rng.random() for _ in range(20)]):
            total = single(total + term)
        return total
        """
    ),
    "a comparator that is 0 but for rounding": Model(
        f"""
        costs = [1e5 * rng.random() for _ in range(20)]
        return sum(shuffled(costs)) - sum(costs) + 100 * {_X} * (treatment == "b")
        """
    ),
    "a scratch file": Model(
        f"write(name := os.environ['CRS_WORKER'] + '.txt', {_X})\nreturn read(name)"
    ),
    "named outputs, one constant": Model(
        f"return dict(cost=500.0 * (treatment == 'b'), qaly={_X})", _OUTPUTS
    ),
    "all treatments at once": Model(
        f"return {{treatment: dict(cost=rng.randint(0, 3), qaly={_X}) for treatment in 'ab'}}",
        _OUTPUTS | {"all_treatments_at_once": True},
    ),
}

FAULTY = {
    "a fixed seed": Model("return draw(context, treatment, 123)"),
    "a fixed seed, rounded": Model("return round(draw(context, treatment, 123), 2)"),
    "a seed from the clock": Model("return draw(context, treatment, int(time.time()))"),
    "a seed from the process id": Model("return draw(context, treatment, os.getpid())"),
    "the seed modulo 20": Model("return draw(context, treatment, seed % 20)"),
    "the seed's last byte": Model("return draw(context, treatment, seed & 255)"),
    "the seed modulo 20, 0 or 1": Model("return draw(context, treatment, seed % 20) > 0.7"),
    "one of 16 streams, by a hash": Model("return draw(context, treatment, rng.randrange(16))"),
    "seeded once, at loading": Model(
        "return memory.setdefault(0, random.Random(1)).gauss(0.5 * (treatment == 'b'), 1)"
    ),
    "a cohort drawn at loading": Model(f"return {_X} + LOADED"),
    "a list that is never emptied": Model(
        f"memory[len(memory)] = {_X}\nreturn sum(memory.values()) / len(memory)"
    ),
    "the same, with no seed": Model(
        """
        (seen := memory.setdefault(treatment, [])).append(draw(context, treatment, random.random()))
        return sum(seen) / len(seen)
        """
    ),
    "a results file that grows": Model(
        f"""
        with open(treatment + ".csv", "a+") as file:
            print({_X}, file=file)
            file.seek(0)
            seen = list(map(float, file))
        return sum(seen) / len(seen)
        """
    ),
    "a cache that forgets the context": Model(
        "return draw(memory.setdefault(treatment, context), treatment, seed)"
    ),
    "a treatment that changes a global": Model(
        f"""
        memory[0] = memory.get(0) or treatment == "b"
        return {_X} + memory[0] * (treatment == "a")
        """
    ),
    "a stale file for one treatment": Model(
        f"""
        if treatment == "a" or not os.path.exists("out.txt"):
            write("out.txt", {_X})
        return read("out.txt")
        """
    ),
    "the same, 0 or 1": Model(
        f"""
        if treatment == "a" or not os.path.exists("out.txt"):
            write("out.txt", float({_X} > 0.5))
        return read("out.txt")
        """
    ),
    "a stale file in 1 run of 20": Model(
        f"""
        if seed % 20 or not os.path.exists("out.txt"):
            write("out.txt", {_X})
        return read("out.txt")
        """
    ),
    "a shared output file": Model(
        f"write('out.txt', {_X})\ntime.sleep(0.005)\nreturn read('out.txt')", {"workers": 2}
    ),
    "a shared file with the treatment": Model(
        """
        write("in.txt", float(treatment == "b"))
        time.sleep(0.005 * rng.random())
        return draw(context, "ab"[int(read("in.txt"))], seed)
        """,
        {"workers": 2},
    ),
}
