"""The map from a video's clock to a recording's, from sync pulses or frame timestamps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import NotAnalysable

Times = NDArray[np.float64]
Pairs = NDArray[np.intp]

MAX_DRIFT = 0.005  # five times the gap between 29.97 and 30 frames a second
_MAX_JITTER_S = 0.25
_ANCHORS, _NEIGHBORS, _SEEDS_PER_ANCHOR = 8, 12, 3
_RIVAL_SHARE = 0.8  # of the best match's pairs, from which another match is a rival
_MAX_CHANCE = 1e-3


class AmbiguousPulses(NotAnalysable):
    """Two trains fit each other at more than one offset."""


@dataclass(frozen=True)
class ClockFit:
    """Recording time is `offset_s + video time * (1 + drift_ppm / 1e6)`."""

    offset_s: float
    drift_ppm: float
    residual_s: float  # root mean square
    max_residual_s: float
    n_pairs: int
    rests_on_ends: bool = False  # the pulses repeat, and only the first and last fix the offset


def to_session_time(
    video_s: ArrayLike, offset_s: float, drift_ppm: float, frame_times: ArrayLike | None = None
) -> Times:
    """Video times on the recording's clock.

    `frame_times` is (frame, 2): video and recording seconds. Times are interpolated between its
    rows, and run on at the drift's rate beyond them.
    """
    times, rate = np.asarray(video_s, dtype=np.float64), 1 + drift_ppm / 1e6
    if frame_times is None:
        return offset_s + rate * times
    video, recording = np.asarray(frame_times, dtype=np.float64).T
    return np.interp(times, video, recording) + rate * (times - np.clip(times, video[0], video[-1]))


def fit_pairs(video_s: ArrayLike, recording_s: ArrayLike) -> ClockFit:
    """The least-squares line through paired times. One pair gives an offset alone."""
    video, recording = np.asarray(video_s, np.float64), np.asarray(recording_s, np.float64)
    if video.ndim != 1 or video.shape != recording.shape or not len(video):
        raise ValueError("paired times must be two lists of the same length")
    lead, centered = recording - video, video - video.mean()
    spread = centered @ centered
    drift = centered @ (lead - lead.mean()) / spread if spread else 0.0
    error = lead - lead.mean() - drift * centered
    return ClockFit(
        offset_s=float(lead.mean() - drift * video.mean()),
        drift_ppm=float(drift * 1e6),
        residual_s=float(np.sqrt(np.mean(error**2))),
        max_residual_s=float(np.abs(error).max()),
        n_pairs=len(video),
    )


def fit_pulses(
    video_s: ArrayLike, recording_s: ArrayLike, near_offset_s: float | None = None
) -> ClockFit:
    """Match two trains of sync pulses, either of which may lack some, and fit offset and drift.

    Short runs of pulses whose spacing agrees seed a match, which grows outward as the line is
    refitted. Evenly spaced pulses fit at many offsets: the one within half a period of
    `near_offset_s` is taken, or else the one that pairs both first and both last pulses. Raises
    `AmbiguousPulses` if there is neither, and `NotAnalysable` if no match beats chance.
    """
    trains = _Trains(_train(video_s), _train(recording_s))
    video, recording = trains.video, trains.recording
    if len(video) == len(recording) == 1:
        return fit_pairs(video, recording)
    if min(len(video), len(recording)) == 1:
        raise AmbiguousPulses("a single pulse could be any of those in the other train")

    matches = trains.matches(trains.seeds())
    if not matches:
        raise NotAnalysable("the two trains of pulses do not match at any offset")
    best = max(matches, key=len)
    if not trains.has_rival(best, matches):
        return trains.fit(best)

    if near_offset_s is not None:
        partners = _nearest(recording, video + near_offset_s)
        overlap = np.flatnonzero((partners > 0) | (video + near_offset_s >= recording[0]))
        seeds = [(0, partners[0]), *((i, partners[i]) for i in overlap[:_ANCHORS])]
        for pairs in trains.matches(seeds):
            if abs(trains.fit(pairs).offset_s - near_offset_s) < trains.period / 2:
                return trains.fit(pairs)
        raise AmbiguousPulses(f"the pulses fit at several offsets, but not at {near_offset_s:g} s")
    for pairs in matches:
        if pairs[[0, -1]].tolist() == [[0, 0], [len(video) - 1, len(recording) - 1]]:
            return replace(trains.fit(pairs), rests_on_ends=True)
    raise AmbiguousPulses("the pulses repeat evenly, so they fit equally well at several offsets")


def _train(times: ArrayLike) -> Times:
    array = np.asarray(times, dtype=np.float64)
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        raise ValueError("a train of pulses must be a list of one or more finite times")
    return np.unique(array)


def _nearest(train: Times, times: Times) -> Pairs:
    after = np.clip(np.searchsorted(train, times), 1, len(train) - 1)
    return after - (times - train[after - 1] < train[after] - times)


@dataclass(frozen=True)
class _Trains:
    """Two sorted trains. A match is (pair, 2): an index into each."""

    video: Times
    recording: Times

    @property
    def period(self) -> float:
        return float(min(np.median(np.diff(self.video)), np.median(np.diff(self.recording))))

    def fit(self, pairs: Pairs) -> ClockFit:
        return fit_pairs(self.video[pairs[:, 0]], self.recording[pairs[:, 1]])

    def seeds(self) -> list[tuple[int, int]]:
        """Pairs of pulses whose neighbors agree best, and the two pairs of ends."""
        video, recording = self.video, self.recording
        seeds, jitter = [(0, 0), (len(video) - 1, len(recording) - 1)], self._jitter()
        for anchor in np.unique(np.linspace(0, len(video) - 1, _ANCHORS).astype(int)):
            lags = video[self._around(anchor, _NEIGHBORS)] - video[anchor]
            due = recording[:, None] + lags
            error = np.abs(recording[_nearest(recording, due)] - due)
            cost = np.minimum(error / (jitter + MAX_DRIFT * np.abs(lags)), 1).sum(axis=1)
            seeds += [(anchor, partner) for partner in np.argsort(cost)[:_SEEDS_PER_ANCHOR]]
        return seeds

    def matches(self, seeds: list[tuple[int, int]]) -> list[Pairs]:
        """The convincing matches that grow from the seeds."""
        found: list[Pairs] = []
        for anchor, partner in seeds:
            if any((pairs == (anchor, partner)).all(axis=1).any() for pairs in found):
                continue
            pairs = self._grow(anchor, partner)
            if self._convinces(pairs):
                found.append(pairs)
        return found

    def has_rival(self, best: Pairs, matches: list[Pairs]) -> bool:
        """Whether another match, or this one slid along by some pulses, does nearly as well."""
        fit, needed = self.fit(best), _RIVAL_SHARE * len(best)
        partner_of = np.full(len(self.video), -1)
        partner_of[best[:, 0]] = best[:, 1]
        for pairs in matches:
            if len(pairs) >= needed and np.mean(partner_of[pairs[:, 0]] == pairs[:, 1]) < 0.5:
                return True
        everyone, middle = np.arange(len(self.video)), best[len(best) // 2, 1]
        due = to_session_time(self.video, fit.offset_s, fit.drift_ppm)
        slides = self.recording[max(middle - 16, 0) : middle + 17] - self.recording[middle]
        jitter = self._jitter()
        allowed = min(jitter, max(3 * fit.max_residual_s, jitter / 10))
        return any(
            len(self._pair(everyone, due + slide, allowed)) >= needed
            for slide in slides[np.abs(slides) > 2 * allowed]
        )

    def _jitter(self) -> float:
        """How far a pulse may lie from where it is due."""
        return min(self.period / 4, _MAX_JITTER_S)

    def _around(self, anchor: int, count: int) -> Pairs:
        first = max(min(anchor - count // 2, len(self.video) - count), 0)
        return np.arange(first, min(first + count, len(self.video)))

    def _pair(self, chosen: Pairs, due: Times, allowed: Times | float) -> Pairs:
        """Pair video pulses with the recorded ones that lie where they are due, one to one."""
        partners = _nearest(self.recording, due)
        error = np.abs(self.recording[partners] - due)
        close = np.flatnonzero(error <= allowed)
        close = close[np.argsort(error[close], kind="stable")]
        close = close[np.unique(partners[close], return_index=True)[1]]
        return np.column_stack([chosen[close], partners[close]])

    def _grow(self, anchor: int, partner: int) -> Pairs:
        jitter, chosen = self._jitter(), self._around(anchor, _NEIGHBORS)
        lags = self.video[chosen] - self.video[anchor]
        pairs = self._pair(chosen, self.recording[partner] + lags, jitter + MAX_DRIFT * abs(lags))
        count = _NEIGHBORS
        while len(pairs) >= 2 and count < 4 * len(self.video):
            count *= 2
            chosen, fit = self._around(anchor, count), self.fit(pairs)
            due = to_session_time(self.video[chosen], fit.offset_s, fit.drift_ppm)
            pairs = self._pair(chosen, due, jitter)
        # A stray pulse beside a missing one passes for it, but lies far out among the residuals.
        for _ in range(2):
            if len(pairs) > _NEIGHBORS:
                fit = self.fit(pairs)
                due = to_session_time(self.video[pairs[:, 0]], fit.offset_s, fit.drift_ppm)
                error = np.abs(self.recording[pairs[:, 1]] - due)
                pairs = pairs[error <= max(4 * np.quantile(error, 0.8), jitter / 100)]
        return pairs

    def _convinces(self, pairs: Pairs) -> bool:
        from scipy.special import bdtrc

        n_video, n_recording = len(self.video), len(self.recording)
        if len(pairs) < 2 or abs((fit := self.fit(pairs)).drift_ppm) > MAX_DRIFT * 1e6:
            return False
        if len(pairs) == n_video == n_recording:
            return True
        due = to_session_time(self.video, fit.offset_s, fit.drift_ppm)
        first, last = max(due[0], self.recording[0]), min(due[-1], self.recording[-1])
        counts = [np.sum((train >= first) & (train <= last)) for train in (due, self.recording)]
        possible = max(min(counts), len(pairs))
        if len(pairs) < max(3, 0.6 * possible, 0.25 * min(n_video, n_recording)):
            return False
        # Two pairs are spent on the line. How often would unrelated trains give the rest?
        hit = min(2 * fit.max_residual_s * max(*counts, possible) / (last - first), 1)
        chance = n_video * n_recording * bdtrc(len(pairs) - 3, possible - 2, hit)
        return bool(chance < _MAX_CHANCE)
