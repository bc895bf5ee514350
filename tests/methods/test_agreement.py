import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from ethobase.methods.agreement import cohens_kappa


@pytest.mark.parametrize("seed", range(10))
def test_kappa_equals_scikit_learns_on_frames(seed):
    rng = np.random.default_rng(seed)
    starts = rng.integers(0, 3000, 30)
    first = np.column_stack([starts, starts + rng.integers(1, 90, 30)])
    second = np.sort(first + rng.integers(-30, 30, first.shape), axis=1)[5:]
    frames = np.arange(100, 2800)[:, None]
    marks = [((b[:, 0] <= frames) & (frames < b[:, 1])).any(axis=1) for b in (first, second)]
    result = cohens_kappa(first / 30, second / 30, [[100 / 30, 2800 / 30]])
    assert result.kappa == pytest.approx(cohen_kappa_score(*marks))
    assert result.agreement == pytest.approx(np.mean(marks[0] == marks[1]))


def test_kappa_is_undefined_when_nobody_saw_the_behavior():
    assert cohens_kappa([], [], [[0, 10]]).kappa is None
    assert cohens_kappa([[1, 2]], [], [[0, 10]]).kappa == pytest.approx(0)
