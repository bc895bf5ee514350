import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from ethobase.errors import NotAnalysable
from ethobase.methods import Electome
from ethobase.methods.electome_evaluation import (
    auc_by_animal,
    choose_n_networks,
    direction_offsets,
    relative_energy,
    single_region_models,
)
from ethobase.methods.electome_features import list_features
from tests.methods.planted_networks import plant


def test_published_aucs(data, expected):
    table = pd.read_csv(data / "electome/anxiety_plus_maze_scores.csv")
    result = auc_by_animal(table["net 1 scores"], table["in-task"], table["mouse"])
    published = expected["electome/anxiety_plus_maze_scores.csv"]["auc"]
    assert dict(zip(result.animals, result.auc, strict=True)) == pytest.approx(published, abs=1e-5)
    assert result.sem == pytest.approx(pd.Series(published).sem(), abs=1e-5)
    assert result.p == 2 / 2**11  # all eleven are above chance


def test_ties_accuracy_and_an_animal_with_one_class():
    rng = np.random.default_rng(0)
    y, animal = np.r_[rng.random(200) < 0.2, np.zeros(50, bool)], np.repeat([0, 1], [200, 50])
    evidence = rng.integers(-2, 2, 250) + y
    result = auc_by_animal(evidence, y, animal)
    assert result.mean_auc == pytest.approx(roc_auc_score(y[:200], evidence[:200]))
    hit = balanced_accuracy_score(y[:200], evidence[:200] > 0)
    assert result.information_bits == pytest.approx(
        1 + hit * np.log2(hit) + (1 - hit) * np.log2(1 - hit)
    )
    assert np.isnan([result.auc[1], result.sem, result.p]).all()
    with pytest.raises(NotAnalysable, match="both classes"):
        auc_by_animal(evidence, animal, animal)


def test_bic_finds_the_planted_number_and_the_network_is_stable():
    planted = plant(animals=8, windows=150, features=400, others=3, share=0.2)
    best, counts = choose_n_networks(Electome(), planted.x, planted.y, planted.animal, range(1, 8))
    assert best == 4
    assert all(count.network_cosine > 0.95 for count in counts[2:])


def test_only_the_region_with_the_network_decodes():
    planted = plant(animals=16, windows=150, features=40, others=2, share=0.5, strength=1)
    unrelated = plant(1, animals=16, windows=150, features=40, others=2)
    features, x = (
        list_features(["A", "B"], range(40), ["power"]),
        np.hstack([planted.x, unrelated.x]),
    )
    a, b = single_region_models(
        Electome(), features, x, planted.y, planted.animal, planted.animal > 7
    )
    assert (a.region, b.region) == ("A", "B")
    assert a.q == 2 * a.performance.p < 0.05 < b.q
    with pytest.raises(ValueError, match="both the training and the test"):
        single_region_models(Electome(), features, x, planted.y, planted.animal, planted.y == 1)


def test_relative_energy_and_directions():
    features = list_features(["A", "B"], [4])  # A, B, A-B, A->B, B->A
    energy = relative_energy(np.array([[1, 0, 0, 3, 1.0], [1, 1, 0, 1, 6]]), np.array([2, 1]))
    np.testing.assert_allclose(energy[0], [2 / 3, 0, 0, 6 / 7, 1 / 4])
    offset = 6 / 7 - 1 / 4
    np.testing.assert_allclose(
        direction_offsets(features, energy)[0], [*[np.nan] * 3, offset, -offset]
    )
