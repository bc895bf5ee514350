import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score

from ethobase.errors import NotAnalysable
from ethobase.methods.decoding import decode, draw_splits, split_accuracies

LABELS = np.arange(100) % 4 == 0


def null_windows(count, seed):
    """Pairs that repeat their trial's value, which would leak across a split by observation."""
    rng = np.random.default_rng(seed)
    values = rng.beta(1, 2, (count, 1, 15, 100)) + 0.02 * rng.random((count, 6, 15, 100))
    return np.where(rng.random((count, 6, 1, 100)) < 0.3, np.nan, values)


def test_accuracies_equal_scikit_learn():
    values = null_windows(1, 0)[0] + LABELS * np.linspace(-0.3, 0.3, 15)[:, None]
    splits = draw_splits(LABELS, 3, 0.75, seed=0)
    ours = split_accuracies(values, splits)

    def observations(sides, frequency, split):
        x = [values[:, frequency, side[split]].ravel() for side in sides]
        y, x = np.repeat([0, 1], [len(each) for each in x]), np.concatenate(x)
        return x[~np.isnan(x), None], y[~np.isnan(x)]

    for at in np.ndindex(ours.shape):
        model = LinearDiscriminantAnalysis(priors=[0.5, 0.5]).fit(*observations(splits.train, *at))
        x, y = observations(splits.test, *at)
        assert ours[at] == pytest.approx(balanced_accuracy_score(y, model.predict(x)))


def test_splits_are_by_trial_stratified_and_then_shuffled():
    splits = draw_splits(LABELS, 20, 0.75, seed=0)
    assert (np.sort(np.hstack([*splits.train, *splits.test])) == np.arange(100)).all()
    assert [side.shape[1] for side in splits.train] == [56, 19]
    assert LABELS[splits.train[1][:20]].all() and not LABELS[splits.test[0][:20]].any()
    assert LABELS[splits.train[1][20:]].mean() == pytest.approx(0.25, abs=0.07)


def test_null_data_is_at_chance_despite_unequal_classes():
    result = decode(null_windows(40, 1), LABELS)
    assert result.accuracy.mean() == pytest.approx(0.5, abs=0.01)
    assert result.shuffled_accuracy.mean() == pytest.approx(0.5, abs=0.01)
    assert (result.p < 0.05).mean() <= 0.05 and not (result.q < 0.01).any()


def test_a_planted_bin_alone_survives_correction():
    values = null_windows(3, 2)
    values[1, :, 4] += 0.9 * LABELS
    assert np.argwhere(decode(values, LABELS).q < 0.01).tolist() == [[1, 4]]


def test_too_little_data_gives_a_reason_or_no_number():
    values = null_windows(2, 3)
    values[0][..., LABELS] = np.nan
    assert np.isnan(decode(values, LABELS).accuracy).all(axis=1).tolist() == [True, False]
    with pytest.raises(NotAnalysable, match="has 3 trials"):
        decode(values, np.arange(100) < 3)


@pytest.mark.calibration
def test_false_positive_rate():
    result = decode(null_windows(2000, 4), LABELS)
    rates = (result.p < 0.05).mean(), (result.q < 0.01).any(axis=1).mean()
    print(f"decoding null: accuracy {result.accuracy.mean():.4f}, p < 0.05 and q < 0.01: {rates}")
    assert rates[0] <= 0.05 and rates[1] <= 0.01
