"""Mediation beside statsmodels: 3,000 rows, a probit outcome, 1,000 draws."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.stats.mediation import Mediation

from benchmarks.harness import Figure, timed
from ethobase.methods import mediate

ROWS, DRAWS = 3000, 1000


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    light, speed = rng.integers(2, size=ROWS), rng.normal(size=ROWS)
    score = 0.8 * light + 0.3 * speed + rng.normal(size=ROWS)
    attack = 1.0 * (0.3 * light - 0.6 * score + 0.2 * speed > rng.normal(size=ROWS))
    table = pd.DataFrame({"light": light, "speed": speed, "score": score, "attack": attack})
    table["mouse"] = np.arange(ROWS) // 300
    columns = ("light", "score", "attack")

    first, _ = timed(lambda: mediate(table, *columns, ["speed"]))
    yield Figure("Mediation: first call, with compilation or loading", first, "s")
    for covariates, job in (
        ([], "Mediation"),
        (["speed"], "Mediation with a continuous covariate"),
    ):
        design = sm.add_constant(table[["light", *covariates, "score"]].to_numpy(float))
        probit = sm.GLM(attack, design, sm.families.Binomial(sm.families.links.Probit()))
        peer = Mediation(probit, sm.OLS(score, design[:, :-1]), [1, 1], design.shape[1] - 1)
        np.random.seed(0)
        peer_seconds, theirs = timed(lambda peer=peer: peer.fit(n_rep=DRAWS).summary())
        seconds, ours = timed(lambda c=covariates: mediate(table, *columns, c, draws=DRAWS), 5)
        assert np.allclose([ours.acme, *ours.acme_ci], theirs.loc["ACME (average)"][:3], atol=0.005)
        yield Figure(
            f"{job}, against statsmodels",
            peer_seconds / seconds,
            "×",
            at_least=100,
            note=f"{seconds * 1e3:.0f} ms against {peer_seconds:.1f} s; the peer is given arrays, "
            "which it runs faster than formulas",
        )
    seconds, _ = timed(lambda: mediate(table, *columns, cluster="mouse"), 5)
    yield Figure("Mediation by animal, 10 animals", seconds * 1e3, "ms")
