import numpy as np
from scipy import stats

from crs_service.observations.id_map import IdMap
from crs_service.observations.seeds import Seeds
from crs_service.plugin import plain
from crs_service.study.study import parse_study
from tests.support import study_data


def seeds_for(*sizes, **keys):
    return Seeds(parse_study(study_data(*sizes, **keys)))


def test_a_million_seeds_are_distinct_in_range_and_look_uniform():
    seeds = seeds_for(5, 2).of(np.array([[pair, 0, 100_000] for pair in range(10)]))
    assert len(np.unique(seeds)) == 1_000_000
    assert 1 <= seeds.min() <= seeds.max() <= 2**31 - 1
    assert stats.kstest(seeds / 2**31, "uniform").pvalue > 1e-4
    by_pair = seeds.reshape(10, -1)
    assert abs(np.corrcoef(by_pair[0], by_pair[1])[0, 1]) < 0.015
    assert abs(np.corrcoef(by_pair[0, 1:], by_pair[0, :-1])[0, 1]) < 0.015


def test_seeds_stay_distinct_where_a_pair_outruns_its_share_and_outside_the_study():
    study = parse_study(study_data(100_000, 10))
    dealer, resumed = (Seeds(study, IdMap(study, [{"x": -1}])) for _ in range(2))
    spans = np.array([[0, 0, 5000], [7, 0, 5000], [1_000_003, 0, 5000]])
    seeds = dealer.of(spans)
    assert len(np.unique(seeds)) == 15_000
    resumed.restore(plain.unpack(plain.pack(dealer.save())))
    assert resumed.of(spans[2:]).tolist() == seeds[10_000:].tolist()


def test_the_studys_seed_is_the_key():
    span = np.array([[0, 0, 100]])
    assert seeds_for(seed=-5).of(span).tolist() == seeds_for(seed=-5).of(span).tolist()
    assert not set(seeds_for(seed=1).of(span)) & set(seeds_for(seed=2).of(span))


def test_common_random_numbers_belong_to_the_context_and_number():
    spans = np.array([[pair, 0, 50] for pair in range(4)])
    seeds = seeds_for(2, 2, common_random_numbers=True).of(spans).reshape(4, 50).tolist()
    assert seeds[0] == seeds[1]
    assert seeds[2] == seeds[3]
    assert len(set(seeds[0] + seeds[2])) == 100
