"""One unit's 202 Poisson fits against glum, and the memory of a session of 100 units."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ethobase
from benchmarks.harness import Figure, in_new_process, timed
from ethobase.methods import classify_touch
from ethobase.simulate.nwb import write_nwb
from ethobase.simulate.touch_units import simulate_encounters, simulate_unit
from tests.methods.touch_reference import dense_design

ONE_UNIT = """
import numpy as np
from ethobase.methods import classify_touch
from ethobase.simulate.touch_units import simulate_encounters, simulate_unit
rng = np.random.default_rng(0)
session = simulate_encounters(rng, block_s=150)
spikes = simulate_unit(rng, session, 1)
classify_touch(spikes, session.episodes, session.partner_sex, session.blocks)
"""
POPULATE = """
import ethobase
with ethobase.open({folder!r}) as lab:
    lab.populate(progress=False)
    assert lab.query("touch")["p_sex"].count() == 100
"""
STUDY = 'name = "bench"\n[analyses.touch]\nepisodes = "touch"\n'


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


def session_memory() -> Figure:
    rng = np.random.default_rng(0)
    session = simulate_encounters(rng, block_s=150)
    rates_hz = [*np.geomspace(0.5, 20, 99), 50]
    units = [simulate_unit(rng, session, rate_hz, 1.2, 1.5) for rate_hz in rates_hz]
    met = zip(session.episodes, session.partner, strict=True)
    bouts = [("touch", start, stop, "m1", f"p{partner}") for (start, stop), partner in met]
    with tempfile.TemporaryDirectory() as name:
        files, folder = Path(name, "files"), Path(name, "lab")
        write_nwb(files / "m1.nwb", units=units, bouts=bouts)
        (files / "subjects.csv").write_text("subject,sex\np0,F\np1,M\np2,M\np3,F\n")
        (files / "study.toml").write_text(STUDY)
        with ethobase.init(folder) as lab:
            lab.ingest(files, progress=False)
            seconds, peak_gb = in_new_process(POPULATE.format(folder=str(folder)))
    note = f"0.5 to 50 Hz, 10 minutes; the whole populate took {seconds:.0f} s"
    return Figure("Touch: a session of 100 units, peak memory", peak_gb, "GB", at_most=1, note=note)


def run() -> Iterator[Figure]:
    yield against_glum(8, at_least=40)
    yield against_glum(50, at_least=None)
    yield session_memory()
    with tempfile.TemporaryDirectory() as cache:
        one_unit = f"import os; os.environ['NUMBA_CACHE_DIR'] = {cache!r}" + ONE_UNIT
        cold, warm = in_new_process(one_unit)[0], in_new_process(one_unit)[0]
    yield Figure("Touch: first-call compilation", cold - warm, "s")
