"""Random histories in which every feature meets every other.

They have asks, tells, failures, imports of other runs and of the session's own export, edits,
discards, kills and reopenings, in studies with scenarios, shared seeds, pooling and a stop. After
every step no run may count twice, and the session must agree with a plain book of the runs that
were accepted. It must also equal, bit for bit, itself reopened and one rebuilt from its ledger.
"""

import json
import random
import shutil
from collections import defaultdict

import numpy as np
import pytest

from crs_client import CrsError, Failure, SessionPausedError
from crs_service.observations import partners
from crs_service.plugin import plain
from crs_service.plugin.registry import discover
from crs_service.service import host
from crs_service.service.local import local_client
from crs_service.service.service import Service
from crs_service.session import lifecycle
from tests.support import noise

ECONOMIC = {"outputs": ["cost", "qaly"], "objective": "wtp * qaly - cost - dose"}
SEEDS = {
    "independent": {},
    "shared": {"common_random_numbers": True},
    "at once": {"all_treatments_at_once": True},
}
STOPS = None, None, {"tolerance": 1e-3}, {"expected_loss": 1e-9}


def outputs_of(age, name, dose, seed):
    shared, own = float(noise(seed)), float(noise(1 + seed * (dose + ord(name)) % (2**31 - 1)))
    return {"cost": age / 10 + dose + shared + own / 3, "qaly": ord(name) % 3 + own}


class History:
    def __init__(self, folder, keys, seed):
        self.folder, self.random, self.kills = folder, random.Random(seed), 0
        self.study = {"name": "s", "goal": "maximize", "budget": 10**6, **keys}
        self.study |= self.edits()
        self.book = defaultdict(dict)  # (age, name, dose) → seed → import id or None
        self.streams, self.held, self.imports, self.exported = {}, [], [], []
        self.open(folder / "0")

    def open(self, state):
        self.service = Service(state, discover(), clock=lambda: 0.0)
        self.client = local_client(self.service)
        known = any(self.client.sessions())
        self.session = self.client.session("s") if known else self.client.create_session(self.study)

    def edits(self):
        choice = self.random.choice
        ages = self.random.sample([30, 40, 50], self.random.randint(1, 3))
        names = self.random.sample("abc", self.random.randint(2, 3))
        edits = {
            "contexts": {"age": ages},
            "weights": [self.random.randint(1, 3) for _ in ages],
            "treatments": [{"name": name, "dose": choice([1, 1, 1, 2])} for name in names],
            "exclude": [{"treatment": names[0], "where": {"age": ages[0]}}] * choice([0, 1]),
            "strategy": choice([{"name": "crs1", "n0": 2}, "auto"]),
            "estimator": choice(["auto", "auto", "pooled"]),
            "stop": choice(STOPS),
        }
        if "outputs" in self.study:
            edits["scenarios"] = {"wtp": choice([2, [1, 5], [5, 1, 2, 3, 4, 9]])}
        return edits

    def pairs(self):
        banned = [(rule["where"]["age"], rule["treatment"]) for rule in self.study["exclude"]]
        return [
            (age, treatment["name"], treatment["dose"])
            for age in self.study["contexts"]["age"]
            for treatment in self.study["treatments"]
            if (age, treatment["name"]) not in banned
        ]

    def answer(self, pair, seed):
        outputs = outputs_of(*pair, seed)
        return outputs if "outputs" in self.study else outputs["cost"]

    def ask(self):
        try:
            work = self.session.ask(self.random.choice([1, 3, 12, 40]), wait=False)
        except SessionPausedError:
            self.session.update(resume=True)
            return
        for job in work:
            wanted = [p for p in self.pairs() if p[0] == job.context["age"]]
            pairs = [p for p in wanted if job.treatment in ("", p[1])]
            self.held.append((job, pairs, self.session.shape))
            stream = job.context["age"] if self.shares_seeds() else pairs[0]
            assert all(self.streams.setdefault(seed, stream) == stream for seed in job.seeds)

    def shares_seeds(self):
        return self.session.study.get("common_random_numbers")

    def tell(self):
        failing = self.random.choice([0, 0, 0.8])
        for _ in range(min(len(self.held), self.random.choice([1, 4, 30]))):
            job, pairs, shape = self.held.pop(self.random.randrange(len(self.held)))
            values = []
            for seed in job.seeds:
                by_name = {pair[1]: self.answer(pair, seed) for pair in pairs}
                value = (
                    by_name[job.treatment]
                    if job.treatment
                    else shape.flatten(by_name, job.excluded)
                )
                values.append(Failure("no") if self.random.random() < failing else value)
            if self.session.tell(job, values) == "accepted":
                assert self.session.tell(job, values) == "duplicate"
                told = [s for s, v in zip(job.seeds, values, strict=True) if type(v) is not Failure]
                self.note(pairs, told)

    def note(self, pairs, seeds):
        """Which of them were needed is the session's to say: `check` holds it to that."""
        for pair, seed, row in self.observed():
            if pair in pairs and seed in seeds and row["origin"] == "asked":
                self.book[pair].setdefault(seed, None)

    def release(self):
        self.session.release([job for job, *_ in self.held[::2]])  # A late answer may still come.

    def add(self):
        """Few seeds are drawn from, so that later imports share some with earlier ones."""
        seeds = [10**8 * n + 12345 for n in self.random.sample(range(1, 21), 3)]
        pairs = self.random.sample(self.pairs(), self.random.choice([1, len(self.pairs())]))
        self.add_missing([(pair, seed) for pair in pairs for seed in seeds])

    def export(self):
        self.exported = [(pair, seed) for pair, seed, _ in self.observed()]

    def add_exported(self):
        size = self.random.choice([len(self.exported), len(self.exported) // 2])
        self.add_missing(self.random.sample(self.exported, size))

    def add_missing(self, runs):
        runs = [(p, seed) for p, seed in runs if p in self.pairs() and seed not in self.book[p]]
        key, name = "outputs" if "outputs" in self.study else "value", str(self.random.random())
        rows = [
            {"context": {"age": p[0]}, "treatment": p[1], "seed": seed, key: self.answer(p, seed)}
            for p, seed in runs
        ]
        try:
            assert not rows or self.session.add_observations(rows, import_id=name) == len(rows)
        except CrsError as refusal:
            assert "same seeds" in str(refusal) and self.session.status()["failed"]
            return
        self.imports += [name] * bool(rows)
        for pair, seed in runs:
            self.book[pair][seed] = name

    def undo(self):
        if self.imports:
            name = self.imports.pop(self.random.randrange(len(self.imports)))
            self.session.discard(import_id=name)
            for pair, runs in self.book.items():
                self.book[pair] = {seed: source for seed, source in runs.items() if source != name}

    def edit(self):
        self.study |= self.edits()
        self.session.refresh()
        self.session.update({key: value for key, value in self.study.items() if value is not None})

    def discard(self):
        if self.random.random() < 0.7:
            self.export()
        age, name, dose = self.random.choice(self.pairs())
        where, treatment = self.random.choice(
            [({"age": age}, name), ({}, name), ({"age": age}, "")]
        )
        self.session.discard(treatment=treatment, where=where)
        for pair in self.book:
            if (not where or pair[0] == age) and (not treatment or pair[1:] == (name, dose)):
                self.book[pair] = {}

    def retry(self):
        self.session.discard(failures=True)
        assert self.session.status()["failed"] == 0

    def kill(self):
        """What is on disk now is all that a killed process leaves."""
        self.kills += 1
        before = self.live()
        shutil.copytree(self.service.folder.path, state := self.folder / str(self.kills))
        self.service.close()
        self.open(state)
        after = self.live()
        assert plain.pack(after.summaries.save()) == plain.pack(before.summaries.save())
        assert after.leases.waiting == before.leases.waiting
        assert after.design.seeds.save()[0].tolist() == before.design.seeds.save()[0].tolist()

    def reopen(self):
        self.service.close()
        self.open(self.service.folder.path)

    def compare(self):
        """The live result against that of another reader, which has the checkpoint alone."""
        self.live()
        with local_client(Service(self.service.folder.path, discover())) as reader:
            assert json.dumps(self.session.result()) == json.dumps(reader.session("s").result())

    def live(self):
        return self.service.folder.host("s").run(lambda session: session)

    def observed(self):
        doses = {treatment["name"]: treatment["dose"] for treatment in self.study["treatments"]}
        return [
            ((row["context"]["age"], row["treatment"], doses[row["treatment"]]), row["seed"], row)
            for row in self.session.observations()
        ]

    def check(self):
        observed, live = self.observed(), self.live()
        expected = [(pair, seed) for pair in self.pairs() for seed in self.book[pair]]
        assert sorted((pair, seed) for pair, seed, _ in observed) == sorted(expected)
        for pair, seed, row in observed:
            assert row.get("outputs", row["value"]) == self.answer(pair, seed)
        for pair in self.pairs():
            at = (
                self.study["contexts"]["age"].index(pair[0]),
                live.study.treatment_names.index(pair[1]),
            )
            values = [row["value"] for other, _, row in observed if other == pair]
            assert live.view.count[at] == len(values)
            assert -live.view.mean[at] == pytest.approx(np.mean(values or [0]))

        rebuilt = lifecycle.update(live, live.study.replace(goal="minimize"))
        rebuilt = lifecycle.update(rebuilt, live.study)
        for ours, theirs in zip(live.summaries.layers, rebuilt.summaries.layers, strict=True):
            for name in set(ours.dtype.names) - {"streak", "issued", "pending"}:
                np.testing.assert_array_equal(ours[name], theirs[name], err_msg=name)
        for name in "joint", "joint_differences", "imported_seeds", "spent":
            ours, theirs = (plain.pack(getattr(s.summaries, name)) for s in (live, rebuilt))
            assert ours == theirs, name
        assert sorted(live.failures) == sorted(rebuilt.failures) or len(live.failures) == 100
        assert sum(live.imports.values()) == sum(rebuilt.imports.values())
        assert live.held >= rebuilt.held >= 0
        assert live.summaries.pairs["pending"].sum() == len(live.summaries.unanswered()[0])

    def finish(self):
        """Whatever came before, the session can be brought to an end with nothing left open."""
        self.service.reclaim_leases("s")
        self.session.refresh()
        self.session.update(resume=True)
        used = self.live().summaries.spent + self.live().summaries.outstanding
        del self.study["stop"]
        self.session.update(self.study | {"budget": used + 40})
        doses = {treatment["name"]: treatment["dose"] for treatment in self.study["treatments"]}

        def one(context, treatment, seed):
            return self.answer((context["age"], treatment, doses[treatment]), seed)

        def every(context, seed):
            return {name: one(context, name, seed) for name in doses}

        result = self.session.run(every if self.session.shape.treatments_at_once else one, 7)
        assert (result["state"], result["replications"]) == ("finished", used + 40)
        runs = [(pair, seed) for pair, seed, _ in self.observed()]
        assert len(set(runs)) == len(runs)
        pairs = self.live().summaries.layers.pairs
        assert not pairs["pending"].any()
        assert (pairs["settled"] == pairs["issued"]).all()
        assert (pairs["run_count"] == pairs["count"]).all()
        self.compare()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("seeds", SEEDS)
def test_no_run_counts_twice_and_live_equals_reopened(seeds, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(host, "_SNAPSHOT_AFTER_ENTRIES", 0)
    monkeypatch.setattr(host, "_UPKEEP_RATIO", 2)
    monkeypatch.setattr(partners, "CACHED_VALUES", 64)
    history = History(tmp_path, SEEDS[seeds] | (ECONOMIC if seed % 3 else {}), seed)
    steps = {"ask": 9, "tell": 10, "release": 1, "add": 1.5, "add_exported": 2, "undo": 0.7}
    steps |= {"edit": 2, "discard": 1.5, "retry": 0.7, "kill": 1.5, "reopen": 0.5, "compare": 2.5}
    for step in history.random.choices(list(steps), list(steps.values()), k=70):
        getattr(history, step)()
        history.check()
    history.finish()
    history.service.close()
