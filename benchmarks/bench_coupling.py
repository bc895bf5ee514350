"""Sliding spike-field coherence beside spectral_connectivity, and a session's memory."""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ethobase
from benchmarks.harness import Figure, in_new_process, timed
from ethobase.methods.coupling import PairedEpochs, pair_up, sliding_coupling
from ethobase.methods.multitaper import Windows, sliding_windows
from ethobase.simulate.reward_task import reward_session
from ethobase.simulate.studies.reward_allocation import write_session

TRIALS, UNITS, SITES, SAMPLES = 300, 20, 16, 1000

_STUDY = """
name = "reward"
[conditions]
self = { trials = { outcome = "self" } }
both = { trials = { outcome = "both" } }
other = { trials = { outcome = "other" } }
bottle = { trials = { outcome = "bottle" } }
[analyses.coupling]
align = "choice_time"
within_region = false
outcomes = ["self", "both", "other", "bottle"]
contrasts.giving = { compare = ["other", "bottle"], against = ["self", "both"] }
decode.giving = ["other", "bottle"]
"""


def _epochs() -> PairedEpochs:
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((TRIALS, SITES, SAMPLES), dtype=np.float32)
    # One spike in every 50 ms: the peer keeps windows with no spike, so there must be none.
    spikes = rng.integers(50, size=(TRIALS, UNITS, SAMPLES // 50, 1)) == np.arange(50)
    counts = spikes.reshape(TRIALS, UNITS, SAMPLES).astype(np.uint8)
    return PairedEpochs(counts, fields, pair_up(np.ones((UNITS, SITES))), spikes=True)


def _peer(epochs: PairedEpochs, windows: Windows) -> np.ndarray:
    """(pair, window, frequency). Only the wanted frequencies reach the peer's cross-spectra."""
    from spectral_connectivity import Connectivity, Multitaper

    logging.getLogger("spectral_connectivity").setLevel(logging.ERROR)
    signals = np.concatenate([epochs.sources, epochs.fields], axis=1).transpose(2, 0, 1)
    wanted = np.round(windows.frequencies_hz / 5).astype(int)
    results = []
    for start in windows.starts:
        window = signals[start : start + windows.length]
        transform = Multitaper(window, 1000, 2, n_tapers=3, n_fft_samples=200)
        # It reports only the first half of the frequencies it is given, so each goes in twice.
        coefficients = transform.fft()[..., np.r_[wanted, wanted[:-2]], :]
        coherence = Connectivity(coefficients).coherence_magnitude()[0]
        results.append(coherence[:, :UNITS, UNITS:].reshape(len(wanted), -1))
    return np.transpose(results, (2, 0, 1))


def run() -> Iterator[Figure]:
    epochs, windows = _epochs(), sliding_windows(1000)
    everything = np.ones((1, TRIALS), dtype=bool)
    first, _ = timed(lambda: sliding_coupling(epochs.only(slice(1)), windows, everything))
    yield Figure("Spike-field: first call", first, "s", note="compiling, or loading the cache")

    ours, result = timed(lambda: sliding_coupling(epochs, windows, everything), repeats=3)
    _peer(epochs, windows.select((0, 0.05), (10, 80)))  # its imports are not timed
    peer, expected = timed(lambda: _peer(epochs, windows))
    np.testing.assert_allclose(result.coherence[0], expected, rtol=1e-3, atol=1e-7)
    yield Figure(
        "Spike-field: 20 units × 16 sites × 300 trials, sliding",
        peer / ours,
        "×",
        at_least=10,
        note=f"{ours:.2f} s with single trials and phase consistency; "
        f"spectral_connectivity {peer:.1f} s for pooled coherence alone",
    )

    yield _session_memory()


def _session_memory() -> Figure:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_session(folder / "in/day1.nwb", reward_session(0, TRIALS, SITES, UNITS // 2), "K", 1)
        (folder / "in/study.toml").write_text(_STUDY)
        with ethobase.init(folder / "lab") as lab:
            lab.ingest(folder / "in", progress=False)
            code = f"import ethobase; ethobase.open({str(lab.folder)!r}).populate(progress=False)"
            seconds, peak_gb = in_new_process(code)
            assert lab.query("decoding")["accuracy"].notna().sum() == 2 * 171 * 15
            assert lab.query("coupling_tests")["relation"].nunique() == 3
    return Figure(
        "Coupling: populate 20 units, 16 sites a region, 300 trials",
        peak_gb,
        "GB",
        at_most=1,
        note=f"every relation, 1,000 resamples and decoding in 5 ms steps, in {seconds:.0f} s",
    )
