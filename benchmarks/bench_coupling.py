"""Sliding spike-field coherence beside spectral_connectivity, and a session's memory."""

import logging
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, in_new_process, timed
from ethobase.methods.coupling import PairedEpochs, pair_up, sliding_coupling
from ethobase.methods.multitaper import Windows, sliding_windows

TRIALS, UNITS, SITES, SAMPLES = 300, 20, 16, 1000

_SESSION = """
import numpy as np
from ethobase.methods import coupling, decoding, inspection, multitaper, pdc, trial_epochs
from ethobase.methods.signal import ArraySignal
from ethobase.simulate.reward_task import reward_session

session = reward_session(0, n_trials=300, sites=16, units=10)
signal = ArraySignal(session.lfp_uv, 1000)
cut = trial_epochs.read_epochs(
    signal, inspection.inspect(signal), range(32), session.trials.targets_time
)
counts = np.stack([trial_epochs.count_spikes(times, cut) for times in session.spike_times], 1)
pairs = coupling.pair_up(np.not_equal.outer(np.arange(20) < 10, np.arange(32) < 16))
epochs = coupling.PairedEpochs(counts, cut.lfp_uv, pairs, spikes=True)
windows = multitaper.sliding_windows(1000)
members = np.arange(4)[:, None] == np.arange(300) % 4
pooled = coupling.sliding_coupling(epochs, windows, members)
single = np.stack(list(coupling.single_trial_coherence(epochs, windows)))
directed = [pdc.sliding_directed_coherence(cut.lfp_uv[:, k::16], windows, 12) for k in range(16)]
fine = multitaper.sliding_windows(1000, step_s=0.005)
decoding.decode(coupling.single_trial_coherence(epochs, fine), members[0])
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

    seconds, peak_gb = in_new_process(_SESSION)
    note = f"coherence, direction and decoding in {seconds:.0f} s, simulation included"
    yield Figure("Coupling: 20 units, 16 sites a region, 300 trials", peak_gb, "GB", None, 1, note)
