"""One unit's 202 Poisson fits against glum, and the memory of a session of 100 units."""

import tempfile
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, in_new_process, timed
from ethobase.methods import classify_touch
from ethobase.simulate.touch_units import simulate_encounters, simulate_unit
from tests.methods.touch_reference import dense_design

SETUP = """
import numpy as np
from ethobase.methods import classify_touch
from ethobase.simulate.touch_units import simulate_encounters, simulate_unit
rng = np.random.default_rng(0)
session = simulate_encounters(rng, block_s=150)
units = [simulate_unit(rng, session, rate_hz, 1.2, 1.5) for rate_hz in {rates}]
results = [classify_touch(u, session.episodes, session.partner_sex, session.blocks) for u in units]
"""


def against_glum(rate_hz: float, at_least: float | None) -> Figure:
    from glum import GeneralizedLinearRegressor

    rng = np.random.default_rng(0)
    session = simulate_encounters(rng, block_s=150)
    spikes = simulate_unit(rng, session, rate_hz, 1.2, 1.5)
    call = (spikes, session.episodes, session.partner_sex, session.blocks)
    ours, result = timed(lambda: classify_touch(*call), repeats=3)

    counts, shared, touch, male = dense_design(*call)
    touch_model = np.asfortranarray(np.column_stack([shared[:, 1:], touch]))
    full_model = np.asfortranarray(np.column_stack([touch_model, male]))
    peer = GeneralizedLinearRegressor(
        family="poisson", alpha=0, solver="irls-ls", gradient_tol=1e-6, warm_start=True
    )
    assert abs(peer.fit(full_model, counts).coef_[-1] - result.beta_sex) < 1e-3
    peer = GeneralizedLinearRegressor(**peer.get_params())
    assert abs(peer.fit(touch_model, counts).coef_[-1] - result.beta_touch) < 1e-3
    refits = []
    for shift in rng.integers(1, len(touch), 6):
        touch_model[:, -1] = np.roll(touch, shift)
        refits.append(timed(lambda: peer.fit(touch_model, counts))[0])
    each = float(np.median(refits))
    note = (
        f"{result.n_bins:,} bins in {ours:.2f} s; glum {each:.2f} s a fit, the median of 6 "
        "warm-started refits, without building its design"
    )
    return Figure(f"Touch: 202 fits at {rate_hz:g} Hz", 202 * each / ours, "×", at_least, note=note)


def run() -> Iterator[Figure]:
    yield against_glum(8, at_least=40)
    yield against_glum(50, at_least=None)
    _, peak_gb = in_new_process(SETUP.format(rates=[*np.geomspace(0.5, 20, 99).tolist(), 50]))
    yield Figure("Touch: 100 units of 0.5 to 50 Hz, peak memory", peak_gb, "GB", at_most=1)
    with tempfile.TemporaryDirectory() as cache:
        one_unit = f"import os; os.environ['NUMBA_CACHE_DIR'] = {cache!r}" + SETUP.format(rates=[1])
        cold, warm = in_new_process(one_unit)[0], in_new_process(one_unit)[0]
    yield Figure("Touch: first-call compilation", cold - warm, "s")
