"""An hour of 32 channels at 1 kHz in 11 regions, from NWB to stored features with Granger.

Our time is that of a new process that opens the lab, ingests the file and populates. The peer is a
plain script, each stage of which is timed on a sample and scaled to the whole recording.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pynwb
from scipy import ndimage, signal

import ethobase
from benchmarks.bench_granger import statsmodels_granger
from benchmarks.bench_spectra import scipy_spectra
from benchmarks.harness import Figure, in_new_process, timed
from ethobase.simulate.nwb import write_nwb

REGION_OF = np.arange(32) % 11
STUDY = 'name = "hour"\n[analyses.spectra]\nmax_hz = 56\nmains_hz = 60\ngranger = true\n'
OURS = """
import ethobase
with ethobase.open({lab!r}) as lab:
    lab.ingest({file!r}, progress=False)
    lab.populate(progress=False)
"""
_SAMPLE_S = 120
_COMPARED = slice(40, 100)  # windows far from the sample's ends and from its artifacts


def simulate(path: Path, seconds: int) -> Path:
    """Simulated LFP with hum and artifacts. Two minutes repeat, which costs the same to analyse."""
    rng = np.random.default_rng(0)
    sources = signal.lfilter([1], [1, -0.95], rng.standard_normal((_SAMPLE_S * 1000, 43)), axis=0)
    lfp = 30 * sources[:, REGION_OF] + 15 * sources[:, 11:]
    lfp += 40 * np.sin(2 * np.pi * 60 * np.arange(len(lfp)) / 1000)[:, None]
    lfp[10_300:10_400] *= 30
    lfp[20_300:20_500, :5] *= 30
    samples = np.resize(lfp.astype(np.int16), (seconds * 1000, 32))
    bouts = [("attack", start, start + 7.5) for start in range(5, seconds - 10, 30)]
    regions = [f"r{region:02}" for region in REGION_OF]
    return write_nwb(path, session_id=path.stem, lfp=samples, regions=regions, bouts=bouts)


def plain_cleaning(lfp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(channel, sample) as windows, and as their high-passed copy."""
    lfp = lfp - np.median(lfp, axis=1, keepdims=True)
    spread = 1.4826 * np.median(np.abs(lfp), axis=1, keepdims=True)
    usable = np.empty(lfp.shape, dtype=bool)
    for row, envelope in zip(usable, np.abs(signal.hilbert(lfp)) / spread, strict=True):
        labels, _ = ndimage.label(envelope > 3)
        row[:] = ~np.isin(labels, labels[envelope > 8])
    member = (np.arange(11)[:, None] == REGION_OF).astype(np.float32)
    regions = member @ (lfp * usable) / np.maximum(member @ usable, 1)
    notches = [np.r_[*signal.iirnotch(hz, hz / 5, 1000)] for hz in range(60, 500, 60)]
    clean = signal.resample_poly(signal.sosfiltfilt(notches, regions), 1, 2, axis=1)
    passed = signal.sosfiltfilt(signal.butter(6, 2, "high", fs=500, output="sos"), clean)
    return clean.reshape(11, -1, 500).swapaxes(0, 1), passed.reshape(11, -1, 500).swapaxes(0, 1)


def peer_seconds_a_window(path: Path, ours) -> float:
    """Times the plain script, and checks its answers against the stored windows."""
    with pynwb.NWBHDF5IO(path) as io:
        data = io.read().processing["ecephys"]["LFP"]["lfp"].data
        cleaning_s, (windows, passed) = timed(
            lambda: plain_cleaning(np.ascontiguousarray(data[: _SAMPLE_S * 1000].T, np.float32))
        )
    windows, passed = windows[_COMPARED], passed[_COMPARED][:10]
    spectra_s, parts = timed(lambda: [scipy_spectra(each) for each in np.split(windows, 6)])
    granger_s, granger = timed(lambda: statsmodels_granger(passed))
    power, coherence = (np.concatenate(each) for each in zip(*parts, strict=True))
    np.testing.assert_allclose(ours["power"][_COMPARED], power, rtol=1e-4)
    np.testing.assert_allclose(ours["window_coherence"][_COMPARED], coherence, atol=1e-4)
    np.testing.assert_allclose(ours["granger"][_COMPARED][:10], granger, atol=1e-4)
    return cleaning_s / _SAMPLE_S + spectra_s / len(windows) + granger_s / len(passed)


def run(seconds: int = 3600) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name, ethobase.init(Path(name) / "lab") as lab:
        folder = Path(name)
        (folder / "study.toml").write_text(STUDY)
        lab.ingest(folder / "study.toml", progress=False)
        # Fills Numba's cache, whose cost the other benchmarks report.
        lab.ingest(simulate(folder / "first.nwb", 12), progress=False)
        lab.populate(progress=False)
        (tenth_s, tenth_gb), (whole_s, whole_gb) = (
            in_new_process(OURS.format(lab=str(lab.folder), file=str(simulate(path, length))))
            for path, length in [
                (folder / "tenth.nwb", seconds // 10),
                (folder / "whole.nwb", seconds),
            ]
        )
        assert lab.query("windows", session="m1_whole")["n_windows"].min() > 0.98 * seconds
        stored = lab.windows("m1_whole", stop_s=_SAMPLE_S)
        peer_s = seconds * peer_seconds_a_window(folder / "whole.nwb", stored)
    minutes = seconds // 60
    yield Figure(
        f"{minutes} min of 32 channels, NWB to stored features, against a plain script",
        peer_s / whole_s,
        "×",
        at_least=40,
        note=f"{whole_s:.1f} s against {peer_s:.0f} s; the script timed on samples",
    )
    yield Figure(
        f"{minutes} min of 32 channels, peak memory",
        whole_gb,
        "GB",
        at_most=1,
        note=f"{tenth_gb:.2f} GB for a tenth of it",
    )
    yield Figure(
        "A recording ten times as long, time taken",
        whole_s / tenth_s,
        "×",
        at_most=11,
        note=f"{minutes // 10} min in {tenth_s:.1f} s, {minutes} min in {whole_s:.1f} s",
    )
