from hypothesis import given
from hypothesis import strategies as st

from streams.kafka.assignor import deal

claims = st.dictionaries(st.sampled_from("abcdefg"), st.lists(st.integers(0, 14), unique=True), min_size=1)


@given(st.integers(0, 12), claims)
def test_every_partition_has_one_worker_and_shares_are_even_whatever_is_claimed(partitions, held):
    dealt = deal(partitions, held)
    assert sorted(number for own in dealt.values() for number in own) == list(range(partitions))
    sizes = [len(dealt[worker]) for worker in held]
    assert max(sizes) - min(sizes) <= 1


@given(st.integers(1, 12), claims)
def test_only_what_a_newcomer_gets_or_a_leaver_had_moves(partitions, held):
    before = deal(partitions, held)
    after = deal(partitions, before | {"new": []})
    assert all(set(after[worker]) <= set(before[worker]) for worker in before)
    del after["new"]
    again = deal(partitions, after)
    assert all(set(again[worker]) >= set(after[worker]) for worker in after)
