from dataclasses import replace

import numpy as np
import pytest
from scipy import signal as scipy_signal
from sklearn.linear_model import Ridge

from ethobase.errors import InputError, NotAnalysable
from ethobase.methods import StreamingScorer
from ethobase.methods.closed_loop import replay, schedule, training_features, yoke
from ethobase.methods.fast_encoder import FastEncoder, causal_frequencies, fit_encoder
from ethobase.methods.signal import ArraySignal, Segment

REGIONS, RATE, GRID = ("A", "B", "C"), 200, causal_frequencies(40)
CHANNELS = [[0], [1], [2]]


def animal(seed, seconds=200):
    """Simulated: A and B share 18 Hz as strongly as the score, which falls during attack."""
    rng = np.random.default_rng(seed)
    attack = rng.random(seconds) < 0.3
    score = rng.uniform(0.5, 1.5, seconds) - 0.45 * attack
    samples = rng.normal(size=(seconds * RATE, 3))
    wave = np.sin(2 * np.pi * 18 * np.arange(len(samples)) / RATE)
    samples[:, :2] += (np.repeat(score, RATE) * wave)[:, None]
    return 50 * samples, score, attack


def features_of(samples):
    return training_features(
        ArraySignal(samples, RATE), CHANNELS, range(len(samples) // RATE), GRID
    )


@pytest.fixture(scope="module")
def training():
    samples, score, attack = map(np.concatenate, zip(*map(animal, range(6)), strict=True))
    return features_of(samples), score, attack, np.repeat(range(6), 200)


@pytest.fixture(scope="module")
def fit(training):
    return fit_encoder(*training, REGIONS, GRID)


def pushed(scorer, samples, cuts=()):
    parts = [vars(scorer.push(block)).values() for block in np.split(samples, cuts)]
    return np.array([np.concatenate(each) for each in zip(*parts, strict=True)])


def test_features_equal_scipys():
    samples = animal(0, 2)[0]
    settings = {"fs": RATE, "window": "hamming", "nperseg": 50, "nfft": RATE}
    power = scipy_signal.welch(samples[RATE:, 2], **settings)[1][GRID.astype(int)]
    coherence = scipy_signal.coherence(*samples[RATE:, :2].T, **settings)[1][GRID.astype(int)]
    found = features_of(samples)[1].reshape(6, -1)
    np.testing.assert_allclose(found[2:4], [np.log(power), coherence], atol=1e-4)


def test_the_encoder_equals_scikit_learns_ridge(training, fit):
    x, score = training[0].astype(float), training[1]
    standard = (x - x.mean(axis=0)) / x.std(axis=0)
    peer = Ridge(alpha=fit.penalty * len(x)).fit(standard, score)
    np.testing.assert_allclose(fit.encoder.predict(x), peer.predict(standard), atol=1e-8)


def test_a_new_animal_is_scored_and_two_fifths_of_its_attacks_detected(fit):
    samples, score, attack = animal(99, 1500)
    scores = pushed(StreamingScorer(fit.encoder, RATE, step_s=1), samples)[1]
    assert np.corrcoef(scores, score)[0, 1] == pytest.approx(fit.correlation, abs=0.05)
    assert fit.correlation > 0.8
    assert fit.encoder.sign == -1
    assert fit.encoder.detects(scores)[attack].mean() == pytest.approx(0.4, abs=0.08)
    assert fit.encoder.detects(scores)[~attack].mean() < 0.1


def test_shuffled_scores_are_not_learnt(training):
    x, score, *rest = training
    shuffled = np.random.default_rng(0).permutation(score)
    assert abs(fit_encoder(x, shuffled, *rest, REGIONS, GRID).correlation) < 0.1


def test_streaming_makes_the_features_of_training(fit):
    samples, rate, start_s = animal(7, 12)[0], 203.45, 3.3
    signal = ArraySignal(samples, rate, start_s)
    scored = replay(StreamingScorer(fit.encoder, rate), signal)
    offline = training_features(signal, CHANNELS, scored.times_s - 1, GRID)
    np.testing.assert_allclose(scored.scores, fit.encoder.predict(offline), atol=1e-5)
    assert scored.times_s[0] == 4.4


@pytest.mark.parametrize("seed", range(8))
def test_output_depends_neither_on_chunks_nor_on_later_samples(fit, seed):
    rng = np.random.default_rng(seed)
    samples = np.repeat(animal(seed, 12)[0], 3, axis=1) + rng.normal(size=(12 * RATE, 9))
    samples[rng.integers(len(samples)), 0] = np.nan
    rate, step_s = rng.choice([200, 203.45]), rng.choice([0.05, 0.2, 1.5])

    def run(data, cuts=()):
        return pushed(StreamingScorer(fit.encoder, rate, list("AAABBBCCC"), step_s), data, cuts)

    whole = run(samples)
    cuts = np.arange(len(samples)) if seed == 0 else np.sort(rng.integers(0, len(samples), 40))
    np.testing.assert_array_equal(run(samples, cuts), whole)
    at = rng.integers(3 * RATE, 9 * RATE)
    changed = run(np.vstack([samples[:at], 2 * samples[at:]]))
    past = whole[0] <= at / rate
    np.testing.assert_array_equal(changed[:, past], whole[:, past])
    assert not np.array_equal(changed[1, ~past], whole[1, ~past], equal_nan=True)


def test_no_trigger_comes_during_a_train_a_gap_or_an_artifact(fit):
    samples = animal(0, 16)[0]
    samples[4 * RATE : 4 * RATE + 20] *= 1000
    samples[14 * RATE :, 2] = 0
    signal = ArraySignal(samples, RATE, segments=[Segment(0, 1600, 0), Segment(1600, 1600, 50)])
    always = replace(fit.encoder, threshold=np.inf)
    scored = replay(StreamingScorer(always, RATE, step_s=0.5), signal, invalid=[[52, 53]])
    starts = schedule(scored)[:, 0].tolist()
    assert starts == [1, 2, 3, 4, 5.5, 6.5, 7.5, 51, 52, 54, 55, 56]


def test_a_yoked_schedule_keeps_its_timing():
    assert yoke([[11, 12], [15, 16], [19.5, 20.5]], 10, 100, 110).tolist() == [
        [101, 102],
        [105, 106],
    ]


def test_an_encoder_is_saved_without_pickle(fit, training, tmp_path):
    fit.encoder.save(tmp_path / "encoder.npz")
    loaded = FastEncoder.load(tmp_path / "encoder.npz")
    assert np.array_equal(loaded.predict(training[0]), fit.encoder.predict(training[0]))
    assert (loaded.regions, loaded.threshold) == (REGIONS, fit.encoder.threshold)
    np.savez(tmp_path / "other.npz", fast_encoder=np.array([{}]))
    with pytest.raises(InputError):
        FastEncoder.load(tmp_path / "other.npz")


def test_reasons(fit, training):
    x, score, attack, animals = training
    for arguments, reason in [
        ((0 * attack, animals), "both with"),
        ((attack, 0 * animals), "2 an"),
    ]:
        with pytest.raises(NotAnalysable, match=reason):
            fit_encoder(x, score, *arguments, REGIONS, GRID)
    with pytest.raises(NotAnalysable, match="needs C"):
        StreamingScorer(fit.encoder, RATE, ["A", "B", None])
    with pytest.raises(NotAnalysable, match="38 Hz"):
        StreamingScorer(fit.encoder, 50)
    with pytest.raises(ValueError, match="shape"):
        StreamingScorer(fit.encoder, RATE).push(np.zeros((3, 10)))
