"""The cross-validated elastic net beside scikit-learn's, and the whole avoidance analysis."""

import tempfile
import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.linear_model import ElasticNet, ElasticNetCV
from sklearn.model_selection import KFold

from benchmarks.harness import Figure, in_new_process, timed
from ethobase.methods import elastic_net_cv
from ethobase.methods.imputed_net import NetSettings, fit_imputed_net, leave_each_animal_out
from ethobase.simulate.spectral_changes import spectral_changes

MIXES = [0.1, 0.5, 0.9]
FIRST_CALL = """
import os; os.environ["NUMBA_CACHE_DIR"] = {cache!r}
from ethobase.methods import elastic_net_cv
elastic_net_cv([[0, 1], [1, 0], [2, 2], [3, 1]], [0, 1, 2, 4], [0.5], folds=2)
"""


def run(predictors: int = 5500) -> Iterator[Figure]:
    days = spectral_changes(seed=0, predictors=predictors)
    x, y = (days.x - days.x.mean(0)) / days.x.std(0), (days.y - days.y.mean()) / days.y.std()
    seconds, fit = timed(lambda: elastic_net_cv(x, y, MIXES), repeats=2)
    peer = ElasticNetCV(l1_ratio=MIXES, cv=KFold(10, shuffle=True, random_state=0))
    with warnings.catch_warnings(action="ignore"):
        peer_seconds, _ = timed(lambda: peer.fit(np.asfortranarray(x), y))
    # The peer stops early at its default tolerance, so its errors agree only roughly.
    np.testing.assert_allclose(fit.cv_error.min(), peer.mse_path_.mean(axis=2).min(), rtol=0.02)
    exact = ElasticNet(fit.penalty, l1_ratio=fit.l1_ratio, tol=1e-10, max_iter=100_000).fit(x, y)
    np.testing.assert_allclose(fit.coef, exact.coef_, atol=1e-6)
    yield Figure(
        f"Elastic net: 70 × {predictors:,}, 3 mixes, 100 penalties, 10 folds",
        peer_seconds / seconds,
        "×",
        at_least=5,
        note=f"{seconds:.2f} s; scikit-learn ElasticNetCV {peer_seconds:.1f} s",
    )

    days.x[days.animals == 2, -predictors // 5 :] = np.nan  # a misplaced wire
    days.x[33] = np.nan  # a day with no recording
    arguments = days.x, days.y, days.animals, NetSettings()
    seconds, _ = timed(lambda: (fit_imputed_net(*arguments), leave_each_animal_out(*arguments)))
    yield Figure(
        "Elastic net: the whole analysis",
        seconds,
        "s",
        note="ten imputations, for all seven animals and without each in turn",
    )

    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (in_new_process(FIRST_CALL.format(cache=cache))[0] for _ in range(2))
    yield Figure("Elastic net: first-call compilation", cold - warm, "s")
