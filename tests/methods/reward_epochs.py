"""A simulated reward session, taken as far as its epochs."""

from functools import partial

import numpy as np

from ethobase.methods.coupling import PairedEpochs, pair_up
from ethobase.methods.inspection import inspect
from ethobase.methods.signal import ArraySignal
from ethobase.methods.trial_epochs import count_spikes, read_epochs
from ethobase.simulate.reward_task import RATE_HZ, reward_session

BETA, GAMMA, AFTER_CHOICE = (15, 25), (45, 70), (0, 0.15)
WEIGHTS = np.array([1, -1, -1, 1])  # (Other - Bottle) - (Self - Both)


class RewardEpochs:
    def __init__(self, seed, **options):
        session = reward_session(seed, **options)
        signal = ArraySignal(session.lfp_uv, RATE_HZ)
        where = signal, inspect(signal), range(signal.n_channels), session.trials.choice_time
        self.read = partial(read_epochs, *where)
        epochs = self.read()
        self.trials, self.lfp = session.trials[epochs.kept], epochs.lfp_uv
        self.counts = np.stack([count_spikes(t, epochs) for t in session.spike_times], axis=1)

    def members(self, trial_type):
        typed = self.trials.trial_type == trial_type
        outcomes = ("other", "bottle", "self", "both")
        return np.array([typed & (self.trials.outcome == name) for name in outcomes])

    def spikes_in(self, region):
        """Spikes of one region against the fields of the other."""
        units, sites = (np.arange(n) < n / 2 for n in (self.counts.shape[1], self.lfp.shape[1]))
        allowed = np.outer(units, ~sites) if region == "BLA" else np.outer(~units, sites)
        return PairedEpochs(self.counts, self.lfp, pair_up(allowed), spikes=True)
