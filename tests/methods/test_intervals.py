"""The interval algebra, checked against sets of unit cells on a grid."""

import numpy as np
import pytest

from ethobase.methods import intervals

CELLS = np.arange(-5, 45) + 0.5


def draw(rng):
    """Unsorted intervals that may overlap, touch, repeat or be empty."""
    starts = rng.integers(0, 30, rng.integers(0, 7))
    return np.column_stack([starts, starts + rng.integers(0, 8, len(starts))])


def cells(rows):
    return {cell for cell in CELLS for start, stop in rows if start <= cell < stop}


@pytest.fixture(params=range(5))
def cases(request):
    rng = np.random.default_rng(request.param)
    return [(draw(rng), draw(rng)) for _ in range(40)]


def test_operations_match_sets_and_are_canonical(cases):
    for a, b in cases:
        for result, wanted in [
            (intervals.union(a, b), cells(a) | cells(b)),
            (intervals.intersect(a, b), cells(a) & cells(b)),
            (intervals.subtract(a, b), cells(a) - cells(b)),
            (intervals.complement(a), set(CELLS) - cells(a)),
        ]:
            assert cells(result) == wanted
            assert result.shape[1] == 2 and np.all(np.diff(result.ravel()) > 0)
        assert intervals.duration(a) == len(cells(a))


def test_intervals_hold_their_start_but_not_their_stop(cases):
    edges = CELLS - 0.5
    for a, _ in cases:
        assert set(edges[intervals.contains(a, edges)] + 0.5) == cells(a)


def test_coverage_counts_cells(cases):
    for windows, b in cases:
        counts = np.array([len(cells([window]) & cells(b)) for window in windows])
        np.testing.assert_allclose(intervals.covered(windows, b), counts)
        wanted = 2 * counts > np.diff(windows).ravel()
        np.testing.assert_array_equal(intervals.mostly_inside(windows, b), wanted)


def test_exactly_half_is_not_most_late_in_a_long_session():
    starts = np.arange(0.0, 86_400)
    windows = np.column_stack([starts, starts + 1])
    halves = np.column_stack([starts + 0.1, starts + 0.6])
    assert not intervals.mostly_inside(windows, halves).any()
    assert intervals.mostly_inside(windows, halves + np.array([0, 1e-4])).all()


def test_unbounded_intervals_cover_windows():
    assert intervals.covered([[0, 1], [1, 2]], [[0.25, np.inf]]).tolist() == [0.75, 1]


@pytest.mark.parametrize("rows", [[[2, 1]], [[0, np.nan]], [1, 2], [[1, 2, 3]]])
def test_malformed_intervals_are_refused(rows):
    with pytest.raises(ValueError, match="interval"):
        intervals.union(rows)
