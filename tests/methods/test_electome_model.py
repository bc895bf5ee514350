import io
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from ethobase.errors import NotAnalysable
from ethobase.methods import Electome
from ethobase.methods.electome_features import (
    assemble,
    fit_power_unit,
    list_features,
    parse_features,
    regions_of,
    scale,
)
from ethobase.methods.electome_model import ElectomeModel

REGIONS, HZ = ["IL", "CA1-left", "NAc shell"], np.arange(1.0, 7)
FEATURES = list_features(REGIONS, HZ)


def spectra(order=(0, 1, 2), windows=200):
    """The same recording, with its regions in any order."""
    rng, order = np.random.default_rng(0), list(order)
    power, granger = rng.gamma(2, 50, (windows, 3, 6)) / HZ, rng.gamma(1, size=(windows, 3, 3, 6))
    square = rng.random((windows, 3, 3, 6))
    coherence = np.stack([square[:, min(p), max(p)] for p in combinations(order, 2)], axis=1)
    return (
        [REGIONS[i] for i in order],
        HZ,
        power[:, order],
        coherence,
        granger[:, order][:, :, order],
    )


@pytest.fixture(scope="module")
def trained():
    values = assemble(FEATURES, *spectra())
    unit = fit_power_unit(FEATURES, values)
    estimator = Electome(3).fit(scale(FEATURES, values, unit), values[:, 0] > 80)
    return estimator, ElectomeModel.from_estimator(estimator, FEATURES, unit)


def test_the_papers_count_and_names_that_read_back():
    assert len(list_features(list("ABCDEFGHIJK"), range(1, 57))) == 9856
    assert parse_features(feature.name for feature in FEATURES) == FEATURES


def test_published_names(data):
    features = parse_features(pd.read_csv(data / "electome/anxiety_loadings.csv").Predictors)
    kinds = [feature.kind for feature in features]
    assert len(regions_of(features)) == 8
    assert [kinds.count(k) // 56 for k in ("power", "coherence", "granger")] == [8, 28, 56]


@pytest.mark.parametrize(
    "names",
    [
        ["IL"],
        ["IL 8-4"],
        ["IL 4", "IL 4.0"],
        ["A->A 1"],
        ["A 1", "A-B 1", "B-C 1", "C 1", "A-B-C 1"],
    ],
)
def test_unreadable_or_ambiguous_names(names):
    with pytest.raises(ValueError):
        parse_features(names)


def test_features_are_matched_by_name():
    _, _, power, _, granger = spectra()
    values = assemble(FEATURES, *spectra())
    np.testing.assert_array_equal(assemble(FEATURES, *spectra((2, 0, 1))), values)
    picked = assemble(parse_features(["NAc shell->IL 2", "IL 2-4"]), *spectra())
    np.testing.assert_allclose(picked.T, [granger[:, 2, 0, 1], power[:, 0, 1:4].mean(1)], 1e-6)
    assert assemble(FEATURES, *spectra(windows=0)).shape == (0, len(FEATURES))


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("VTA 1", "needs VTA"),
        ("IL 9", "9 Hz"),
        ("IL 4-9", "4 to 9 Hz"),
        ("IL->CA1-left 1", "granger"),
    ],
)
def test_what_a_recording_lacks_is_the_reason(name, reason):
    with pytest.raises(NotAnalysable, match=reason):
        assemble(parse_features([name]), *spectra()[:4])


def test_scaling():
    values = assemble(FEATURES, *spectra())
    values[0, 0] = 1e9
    scaled = scale(FEATURES, values, fit_power_unit(FEATURES, values))
    assert (np.median(scaled[:, :18]), scaled[0, 0]) == pytest.approx((1, 6))
    assert np.median(scaled[:, :18], axis=0) == pytest.approx(1, abs=0.25)  # 1/f is flattened
    np.testing.assert_array_equal(scaled[:, 18:36], values[:, 18:36])
    np.testing.assert_allclose(scaled[:, 36:], np.minimum(np.exp(values[:, 36:]), 10), 1e-6)


def test_export_and_import_keep_the_scores_without_pickle(trained):
    estimator, model = trained
    file = io.BytesIO()
    np.savez(file, **model.to_arrays())
    file.seek(0)
    copy = ElectomeModel.from_arrays(np.load(file, allow_pickle=False))
    values = assemble(copy.features, *spectra((1, 2, 0)))
    truth = estimator.transform(scale(FEATURES, values, model.power_unit))
    values[5, -1] = truth[5] = np.nan
    np.testing.assert_allclose(copy.score(values), truth)


def test_any_missing_or_damaged_array_is_refused(trained):
    arrays = trained[1].to_arrays()
    for name, array in arrays.items():
        damaged = [np.full(array.shape, np.nan), np.array(["x"]), np.zeros((2, 2, 2))]
        for value in damaged:
            with pytest.raises(ValueError):
                ElectomeModel.from_arrays(arrays | {name: value})
        if name != "power_unit":
            with pytest.raises(ValueError):
                ElectomeModel.from_arrays({k: v for k, v in arrays.items() if k != name})


def test_unknown_scaling_is_not_guessed(trained):
    with pytest.raises(ValueError, match="power_unit"):
        replace(trained[1], power_unit=None).score(assemble(FEATURES, *spectra()))


def test_lpne_two_layer_model_gives_the_published_scores(data, expected):
    names = [f.name for f in list_features(list("ABCDEFGH"), [4, 10, 20], ["power", "coherence"])]
    state = np.load(data / "electome/maternal_model.npz")
    model = ElectomeModel.from_arrays(ElectomeModel.from_lpne(state, names).to_arrays())
    scores = model.encode(np.linspace(0, 1, 108)[None])[0]
    assert scores == pytest.approx(expected["electome/maternal_model.npz"]["scores"], rel=1e-4)
    with pytest.raises(ValueError, match="107 features"):
        ElectomeModel.from_lpne(state, names[1:])


def test_lpne_linear_model():
    state = {
        "encoder.0.weight": np.array([[1.0, -2.0]]),
        "encoder.0.bias": np.array([0.5]),
        "W_nmf": np.zeros((1, 2)),
        "phi_list.0": np.array([0.0]),
        "beta_list.0": np.array([[1.0], [3.0]]),
    }
    model = ElectomeModel.from_lpne(state, ["A 1", "A 2"], sign="negative")
    assert model.encode(np.array([[3.0, 1.0]]))[0, 0] == pytest.approx(np.log1p(np.exp(1.5)))
    assert (model.slope, model.intercept, model.components[0, 0]) == (-np.log(2), 2, np.log(2))
