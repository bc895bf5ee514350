"""The touch model written out plainly, one row a bin, to check the collapsed one against."""

import numpy as np

LAGS = [(lag, lag) for lag in range(1, 6)] + [(first, first + 24) for first in range(6, 156, 25)]


def dense_design(spike_times, episodes, partner_sex, blocks):
    """Counts, the columns shared by all fits, and the touch and sex columns, over the kept bins."""

    def bins(times):
        return np.floor(np.round(np.asarray(times) * 1000, 6)).astype(int)

    size = bins(np.max(blocks))
    counts = np.bincount(bins(spike_times), minlength=size)[:size]
    block, near = np.full(size, -1), np.zeros(size, bool)
    episode = np.zeros((len(episodes), size), bool)
    for number, (start, stop) in enumerate(bins(blocks)):
        block[start:stop] = number
    for row, (start, stop) in zip(episode, bins(episodes), strict=True):
        row[start:stop] = near[max(start - 5000, 0) : stop + 5000] = True
    columns = [np.ones(size)] + [block == number for number in range(1, len(blocks))]
    for first, last in LAGS:
        window = np.r_[np.zeros(first), np.ones(last - first + 1)]
        columns.append(np.convolve(counts, window)[:size])
    kept = near & (block >= 0)
    touch, male = episode.any(axis=0), episode[np.asarray(partner_sex) == "M"].any(axis=0)
    return counts[kept], np.column_stack(columns)[kept], touch[kept], male[kept]


def dense_fit(counts, *columns):
    """Coefficients and log-likelihood from statsmodels."""
    from statsmodels.discrete.discrete_model import Poisson

    design = np.column_stack(columns).astype(float)
    start = np.r_[np.log(counts.mean()), np.zeros(design.shape[1] - 1)]
    fit = Poisson(counts, design, check_rank=False).fit(start, disp=0, tol=1e-9, maxiter=30)
    return fit.params, fit.llf
