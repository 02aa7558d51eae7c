import numpy as np
import pytest
from biosppy import utils
from hypothesis import given
from hypothesis import strategies as st

from gpu_biosig.identity.templates import allocate

SIZES = [4703, 1601, 1583, 1201, 613, 311]  # no two quotients tie
RULES = {"dhondt": "dHondt", "sainte_lague": "Sainte-Lague", "imperiali": "Imperiali"}


@pytest.mark.parametrize(("rule", "theirs"), [*RULES.items(), ("danish", "Danish")])
def test_highest_averages_equal_biosppy(rule, theirs):
    expected = utils.highestAveragesAllocator(SIZES, 10, divisor=theirs)
    assert allocate(SIZES, 10, rule=rule).tolist() == list(expected)


def test_huntington_hill_gives_everyone_one_first():
    assert allocate(SIZES, 8, rule="huntington_hill").tolist() == [3, 1, 1, 1, 1, 1]


@given(st.lists(st.integers(0, 99), min_size=1, max_size=8).filter(any), st.integers(0, 30))
def test_largest_remainders_stay_within_one_of_the_quota(sizes, count):
    shares = allocate(sizes, count, rule="hare")
    assert shares.sum() == count
    assert (np.abs(shares - count * np.array(sizes) / sum(sizes)) < 1).all()


@pytest.mark.parametrize("sizes", [[], [0, 0], [1, np.nan], [2, -1]])
def test_impossible_sizes_are_refused(sizes):
    with pytest.raises(ValueError, match="sizes"):
        allocate(sizes, 3)
