import numpy as np
import pytest

from ethobase.methods import intervals
from ethobase.methods.bouts import measure_bouts


@pytest.mark.parametrize("seed", range(20))
def test_measures_equal_counting_seconds(seed):
    rng = np.random.default_rng(seed)
    starts = rng.integers(0, 100, 12)
    bouts = np.column_stack([starts, starts + rng.integers(1, 9, 12)])
    removed, observed = np.sort(rng.integers(0, 110, (2, 1, 2)))
    kept = np.concatenate([intervals.subtract([bout], removed) for bout in bouts])
    seconds = [set(range(*bout)) - set(range(*removed[0])) for bout in bouts]
    seen = [each & set(range(*observed[0])) for each in seconds]
    found = measure_bouts(bouts, kept, observed)
    assert found.duration_s == len(set().union(*seen))
    assert found.n_bouts == sum(map(bool, seen))
    assert found.n_outside == sum(map(bool, seconds)) - found.n_bouts
    assert found.first_s == min(set().union(*seen), default=None)


def test_point_events_count_and_take_no_time():
    bouts = [[1, 1], [2, 4], [3, 5], [10, 10], [11, 11]]
    found = measure_bouts(bouts, bouts, [[0, 10]])
    assert (found.duration_s, found.n_bouts, found.n_episodes) == (3, 4, 3)
    assert (found.first_s, found.n_outside) == (1, 1)
