"""The coupling of one session: one task for each of spike-field, field-field and direction."""

from __future__ import annotations

import datajoint as dj

from ethobase.pipeline.analyses.coupling.tables import GROUP, schema
from ethobase.pipeline.results import Job, Result

_ROW = f"""
        -> master
        number : int32
        ---
        relation : varchar(16)  # spike_field, field_field or direction{GROUP}"""
_BIN = """
        time_s : float64  # the centre of the window, from the event
        frequency_hz : float64"""
_MEANS = f"""
        -> master
        number : int32
        ---
        condition : varchar(400){GROUP}{_BIN}"""
_COHERENCE = """
        coherence = null : float64  # magnitude squared, pooled over trials and tapers
        trial_coherence = null : float64  # the mean of single trials
        ppc = null : float64  # pairwise phase consistency"""
_DIRECTED = """
        gopdc = null : float64
        pdc = null : float64"""
_COUNTS = """
        n_pairs : int32
        n_trials : float64  # that gave a value, as a mean over those pairs
        notched : bool"""


@schema
class TrialCoupling(Result):
    """Means over the pairs of each two regions, each pair's band values, and their contrasts."""

    class SpikeField(dj.Part):
        definition = _MEANS + _COHERENCE + _COUNTS

    class FieldField(dj.Part):
        definition = _MEANS + _COHERENCE + _COUNTS

    class Direction(dj.Part):
        definition = f"""{_MEANS}{_DIRECTED}{_COUNTS}
        model_order : int32
        rate_hz : float64
        """

    class Pair(dj.Part):
        definition = f"""{_ROW}
        source_probe : varchar(128)
        source_id : int64  # of the unit, or else of the channel
        target_probe : varchar(128)
        target_channel : int64
        condition : varchar(400)
        band : varchar(128){_COHERENCE}{_DIRECTED}
        n_trials : float64  # that gave a value, as a mean over the tested windows
        """

    class Count(dj.Part):
        definition = """
        -> master
        condition : varchar(400)
        ---
        relation : varchar(16)
        n_selected : int32
        n_no_event : int32
        n_not_recorded : int32  # past an edge of the recording, or in a gap
        n_invalid : int32
        n_surplus : int32  # dropped to make trial counts equal
        n_used : int32
        n_with_artifact : int32  # used, but for the windows and sites of the artifact
        reason = null : varchar(2000)
        """

    class Contrast(dj.Part):
        definition = f"""{_ROW}
        contrast : varchar(128)
        cells : varchar(16)  # all, selective or unselective
        measure : varchar(16)
        band : varchar(128)
        difference = null : float64
        trend = null : float64  # change from the first trial to the last
        n_pairs : int32
        reason = null : varchar(2000)
        """

    class Map(dj.Part):
        definition = f"""{_ROW}
        contrast : varchar(128)
        measure : varchar(16){_BIN}
        difference = null : float64
        n_pairs : int32
        """

    class Effects(dj.Part):
        definition = f"""{_ROW}
        cells : varchar(16)
        measures : json
        # Along the last axis of by_pair lie the difference, its trend, and its value in each window
        by_pair : <checked_npy@main>  # (measure, contrast, band, pair, 2 + window)
        resampled : <checked_npy@main>  # (measure, contrast, band, resample), the mean over pairs
        """

    class SingleTrials(dj.Part):
        definition = f"""{_ROW}
        measure : varchar(16)
        axes : json  # the trials, pairs, times and frequencies
        by_trial : <checked_npy@main>  # (trial, pair, window, frequency), for a block of pairs
        """

    def compute(self, job: Job) -> None:
        from ethobase.pipeline.analyses.coupling.measuring import SessionWriter

        SessionWriter(job).write()
