import numpy as np
import pytest
from matplotlib.path import Path

from ethobase.methods.tracking import in_zone, sample_spans, zone_visits

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize("seed", range(10))
def test_polygons_equal_matplotlibs(seed):
    rng = np.random.default_rng(seed)
    corners, points = rng.random((rng.integers(3, 9), 2)), rng.random((500, 2))
    assert np.array_equal(in_zone(points, corners), Path(corners).contains_points(points))


def test_a_point_on_a_shared_border_is_in_one_zone():
    points = [[1, 0.5], [1, 0]]
    assert (in_zone(points, SQUARE) ^ in_zone(points, np.add(SQUARE, [1, 0]))).all()


def test_a_sample_does_not_last_through_a_gap():
    assert sample_spans([0, 1, 2, 10, 11]).tolist() == [[0, 1], [1, 2], [2, 3], [10, 11], [11, 12]]


def test_visits_bridge_short_gaps_only_and_ignore_uncertain_points():
    track = np.column_stack([np.arange(100) / 10, np.full((100, 2), 0.5), np.ones(100)])
    track[10:13, 1:] = [9, 9, 0.1]
    track[30:50, 1] = np.nan
    track[80:, 1] = 5
    track[60:70, 3] = np.nan
    assert zone_visits(track, SQUARE).tolist() == [[0, 3], [5, 8]]
    assert zone_visits(track, [[5, 0]], radius=1).tolist() == [[8, 10]]
