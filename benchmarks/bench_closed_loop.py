"""How long the streaming scorer takes to answer, for 11 regions."""

import time

import numpy as np

from benchmarks.harness import Figure, timed
from ethobase.methods.closed_loop import StreamingScorer, training_features
from ethobase.methods.fast_encoder import causal_frequencies, fit_encoder
from ethobase.methods.signal import ArraySignal

RATE_HZ, N_CHANNELS, SECONDS, PUSH = 1000, 32, 400, 20


def run():
    rng = np.random.default_rng(0)
    samples = rng.normal(0, 100, (SECONDS * RATE_HZ, N_CHANNELS)).astype(np.float32)
    regions = tuple(f"R{index}" for index in range(11))
    channels = [list(range(index, N_CHANNELS, 11)) for index in range(11)]
    grid, signal = causal_frequencies(56), ArraySignal(samples, RATE_HZ)
    first, _ = timed(lambda: training_features(signal, channels, [0], grid))
    yield Figure("Streaming scorer: first call", first, "s", note="before the first window")

    features = training_features(signal, channels, range(SECONDS), grid)
    animals, is_target = np.arange(SECONDS) % 2, rng.random(SECONDS) < 0.3
    encoder = fit_encoder(features, features[:, 0], is_target, animals, regions, grid).encoder
    scorer = StreamingScorer(encoder, RATE_HZ, [regions[at % 11] for at in range(N_CHANNELS)])
    waits, scores = [], []
    for block in samples.reshape(-1, PUSH, N_CHANNELS):
        start = time.perf_counter()
        scored = scorer.push(block)
        if len(scored.scores):
            waits.append(time.perf_counter() - start)
            scores.append(scored.scores[0])
    np.testing.assert_allclose(scores[::5], encoder.predict(features), atol=1e-4)
    yield Figure(
        "Streaming scorer: 99th percentile of latency, 11 regions",
        1000 * float(np.quantile(waits, 0.99)),
        "ms",
        at_most=10,
        note=f"{len(waits):,} windows of {N_CHANNELS} channels at 1 kHz, in pushes of {PUSH} ms",
    )
