"""Imported runs of different contexts that have the same seed, as a table of draws gives them.

The session's own seeds never repeat across contexts, so only imports can do this. Such runs err
together, and their errors do not cancel in an average over the contexts. Each seed is therefore a
cluster, as in Liang and Zeger's "Longitudinal data analysis using generalized linear models".
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from crs_service.arrays import Floats, Ints
from crs_service.observations.entries import IMPORTS, PAGE
from crs_service.observations.ledger import Ledger
from crs_service.observations.measures import Measures
from crs_service.observations.partners import Runs

# Unrelated seeds of 31 bits coincide too. Sharing counts from this many times what chance gives,
# and from this share of the runs, below which it would change no standard error by much.
_BEYOND_CHANCE, _LEAST_SHARE = 4, 0.01
# To bound the memory, a very large import is judged by some of its seeds. A thousand of them give
# a standard error to about 2%.
_RUNS_READ, _SEEDS_READ = 500_000, 1000


class SharedDraws(NamedTuple):
    covariance: Floats
    """Treatments by columns, twice over: that of two different contexts' means over these runs, on
    average by the weights. The columns are the components, or else the objective."""
    counts: Ints
    """Contexts by treatments: how many such runs there are."""
    seeds: int
    """How many distinct seeds they have."""


class ImportedSeeds(NamedTuple):
    """What the seeds of the imported runs show."""

    across_contexts: SharedDraws | None = None
    are_unpaired: bool = False
    """Whether treatments share seeds in a study that does not pair them."""


def read_imported_seeds(ledger: Ledger, measures: Measures) -> ImportedSeeds:
    keys, size = np.empty(sum(batch.size for batch in ledger.batches), np.int64), 0
    for indexes, seeds, _ in _seeded_imports(ledger):
        keys[size : size + len(seeds)] = seeds << 31 | indexes
        size += len(seeds)
    keys[:size].sort()
    treatments, shared = ledger.id_map.shape[1], [np.empty(0, np.int64)]
    across_contexts = across_treatments = 0
    for start in range(0, size, PAGE):
        seeds, indexes = np.divmod(keys[start : min(start + PAGE + 1, size)], 2**31)
        repeats, crosses = np.diff(seeds) == 0, np.diff(indexes // treatments) != 0
        across_contexts += int(np.count_nonzero(repeats & crosses))
        across_treatments += int(np.count_nonzero(repeats & ~crosses & (np.diff(indexes) != 0)))
        shared.append(np.unique(seeds[1:][repeats & crosses]))
    del keys
    least, draws = size * max(_LEAST_SHARE / treatments, _BEYOND_CHANCE * size / 2**31), None
    if across_contexts > least:
        seeds = np.unique(np.concatenate(shared))
        step = max(min(size // _RUNS_READ, len(seeds) // _SEEDS_READ), 1)
        draws = _shared_draws(ledger, measures, seeds[::step], step)
    return ImportedSeeds(draws, across_treatments > least and not ledger.design.shares_seeds)


def _seeded_imports(ledger: Ledger) -> Iterator[Runs]:
    size = ledger.id_map.shape[1] * len(ledger.id_map.study.contexts)
    for page in ledger.pages() if ledger.batches else ():
        indexes, entries = ledger.observations(page)
        own = np.isin(entries["origin"], IMPORTS) & (entries["seed"] > 0) & (indexes < size)
        yield indexes[own], entries["seed"][own].astype(np.int64), entries["outputs"][own]


def _shared_draws(
    ledger: Ledger, measures: Measures, shared: Ints, step: int
) -> SharedDraws | None:
    """`shared` has one in every `step` of the seeds that contexts share."""
    shares, treatments, parts = ledger.id_map.study.shares, ledger.id_map.shape[1], []
    columns = slice(measures.layers, None) if measures.components else slice(1)
    for indexes, seeds, outputs in _seeded_imports(ledger):
        values = measures(indexes, outputs)[:, columns]
        own = np.isin(seeds, shared) & np.isfinite(values[:, 0])
        parts.append((indexes[own], np.searchsorted(shared, seeds[own]), values[own]))
    indexes, clusters, values = map(np.concatenate, zip(*parts, strict=True))
    counts = np.bincount(indexes, minlength=len(shares) * treatments)
    if counts.max() < 2 or (between := 1 - shares @ shares) <= 0:
        return None
    if ledger.design.shares_seeds:
        indexes, clusters, scores = _anchored_scores(indexes, clusters, values, treatments)
    else:
        scores = _scores(indexes, values)
    rows, own_treatments = np.divmod(indexes, treatments)
    scores *= shares[rows, None]
    width = scores.shape[1]
    places = (own_treatments[:, None] * width + np.arange(width)).ravel()

    def products(groups: Ints) -> Floats:
        shape = groups.max() + 1, treatments * width
        sums = coo_array((scores.ravel(), (groups.repeat(width), places)), shape).tocsr()
        # A snapshot restores it row by row, and sums over another layout would round differently.
        return np.asarray((sums.T @ sums).toarray(order="C"))

    within = np.unique(clusters << 32 | rows, return_inverse=True)[1]
    covariance = (products(clusters) - products(within)) / between / step
    shape = treatments, width, treatments, width
    return SharedDraws(
        covariance.reshape(shape), step * counts.reshape(-1, treatments), len(shared)
    )


def _scores(indexes: Ints, values: Floats) -> Floats:
    """Each run's part in the error of its pair's mean. Their squares add up to its variance."""
    n = np.bincount(indexes)[indexes, None]
    means = np.column_stack([np.bincount(indexes, column)[indexes] for column in values.T]) / n
    return np.asarray((values - means) / np.sqrt(n * np.maximum(n - 1, 1)))


def _anchored_scores(
    indexes: Ints, clusters: Ints, values: Floats, treatments: int
) -> tuple[Ints, Ints, Floats]:
    """The same where a mean is that of its context's most-run treatment plus a paired difference.

    A run of that anchor then has a part in every mean of its context.
    """
    rows = indexes // treatments
    counts = np.bincount(indexes, minlength=(rows.max() + 1) * treatments).reshape(-1, treatments)
    is_anchor = indexes % treatments == counts.argmax(axis=1)[rows]
    keys, anchors = rows << 32 | clusters, np.flatnonzero(is_anchor)
    anchors = anchors[np.argsort(keys[anchors], kind="stable")]
    partners = anchors.take(np.searchsorted(keys[anchors], keys), mode="clip")
    is_paired = (keys[partners] == keys) & ~is_anchor
    is_linked = np.bincount(indexes[is_paired], minlength=counts.size) > 1
    used = np.where(is_linked[indexes], is_paired, True)
    gaps = values - is_linked[indexes, None] * values[partners]
    scores = np.zeros_like(values)
    scores[used] = _scores(indexes[used], gaps[used])
    runs, others = np.nonzero(is_linked.reshape(counts.shape)[rows[anchors]])
    lent = anchors[runs]
    return (
        np.concatenate([indexes, rows[lent] * treatments + others]),
        np.concatenate([clusters, clusters[lent]]),
        np.concatenate([scores, scores[lent]]),
    )
