import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from ethobase.errors import NotAnalysable
from ethobase.methods import Electome
from ethobase.methods.electome_loss import Loss, NAdam, Weights
from ethobase.methods.row_blocks import BLOCK_VALUES
from tests.methods.planted_networks import plant


@pytest.fixture(scope="module")
def small():
    return plant(animals=6, windows=100, features=120, share=0.3, strength=1)


@parametrize_with_checks(
    [Electome(n_networks=3)],
    expected_failed_checks=lambda _: {
        "check_decision_proba_consistency": "it passes negative X in spite of the positive_only tag"
    },
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    x, y = rng.gamma(2, size=(12, 7)), rng.integers(2, size=12)
    loss = Loss(x.mean(axis=0), x.std(axis=0), supervision=1.7, penalty=0.3)
    weights = Weights(*(rng.normal(size=shape) for shape in [(3, 7), 3, (3, 7), 2]))
    for array, gradient in zip(weights, loss.gradient(weights, x, y), strict=True):
        for index in np.ndindex(array.shape):
            array[index] += 1e-6
            above = loss.value(weights, x, y)
            array[index] -= 2e-6
            below = loss.value(weights, x, y)
            array[index] += 1e-6
            assert gradient[index] == pytest.approx((above - below) / 2e-6, abs=1e-6)


def test_nadam_follows_its_definition():
    weights = Weights(*np.ones((4, 1)))
    optimiser, w, m, v = NAdam(weights, Weights(*np.ones((4, 1))), 0.1), 1.0, 0.0, 0.0
    for t in range(1, 20):
        optimiser.step(Weights(*(2 * each for each in weights)))
        g = 2 * w
        m, v = 0.9 * m + 0.1 * g, 0.999 * v + 0.001 * g * g
        ahead = 0.9 * m / (1 - 0.9 ** (t + 1)) + 0.1 * g / (1 - 0.9**t)
        w -= 0.1 * ahead / np.sqrt(v / (1 - 0.999**t))
    assert weights.bias[0] == pytest.approx(w)


@pytest.mark.parametrize("grouped", [True, False])
@pytest.mark.parametrize(
    "network",
    [{}, {"strength": 0.25}, {"share": 0.01, "strength": 1.5}, {"share": 1, "strength": 0.15}],
    ids=str,
)
def test_recovers_a_weak_network_in_new_animals(network, grouped):
    training, new = plant(**network).split(10)
    model = Electome().fit(training.x, training.y, training.animal if grouped else None)
    assert new.auc(model.predict_proba(new.x)[:, 1]) >= new.auc(-new.score) - 0.02
    assert new.cosine(model.components_[0]) >= 0.85
    assert model.slope_ < 0 <= model.components_.min()
    truth = np.linalg.lstsq(model.transform(new.x), new.x, rcond=None)[1].sum()
    error = np.sum((model.inverse_transform(model.transform(new.x)) - new.x) ** 2)
    assert error < 1.25 * truth  # near the best decoder for these very animals


def test_finds_a_network_too_small_for_the_principal_components():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=3000)
    score = rng.normal(size=3000) + 1.2 * y
    x = 9 + np.repeat(rng.normal(size=(3000, 100)), 10, axis=1) + rng.normal(0, 0.5, (3000, 1000))
    x[:, :3] = 9 + score[:, None] + rng.normal(0, 0.3, (3000, 3))
    model = Electome().fit(x[:2000], y[:2000])
    assert np.corrcoef(model.transform(x[2000:])[:, 0], score[2000:])[0, 1] > 0.9


def test_shuffled_labels_give_chance():
    planted = plant()
    planted.y = np.random.default_rng(0).permutation(planted.y)
    training, new = planted.split(8)
    model = Electome().fit(training.x, training.y, training.animal)
    assert new.auc(model.decision_function(new.x)) == pytest.approx(0.5, abs=0.04)


def test_a_label_that_belongs_to_the_animal():
    planted = plant(animals=20, windows=60, features=300, share=0.3)
    y = planted.animal % 2
    x = planted.x + np.outer(2 * y, planted.network)
    model = Electome().fit(x[:720], y[:720], planted.animal[:720])
    assert model.score(x[720:], y[720:]) > 0.75


def test_descent_alone_learns_and_stops_early(small):
    model = Electome(start="random", learning_rate=0.01).fit(small.x, small.y, small.animal)
    assert min(model.validation_losses_) < 0.7 * model.validation_losses_[0]
    assert 0 < model.n_steps_ < model.max_steps
    held = np.unique(small.animal[model.validation_rows_])
    assert np.array_equal(model.validation_rows_, np.flatnonzero(np.isin(small.animal, held)))


def test_the_paper_preset_runs_every_step(small):
    settings = Electome.preset("paper").get_params()
    assert [settings[k] for k in ("max_steps", "learning_rate", "batch_size")] == [30000, 1e-3, 100]
    model = Electome.preset("paper", max_steps=150).fit(small.x, small.y, small.animal)
    assert (model.n_steps_, len(model.validation_rows_)) == (150, 0)


@pytest.mark.parametrize(("sign", "direction"), [("positive", 1), ("negative", -1)])
def test_a_fixed_sign_holds(small, sign, direction):
    model = Electome(sign=sign).fit(small.x, small.y, small.animal)
    assert model.slope_ * direction > 0
    assert small.auc(direction * model.transform(small.x)[:, 0]) > 0.7


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(small, unit):
    plain = Electome(4).fit(small.x, small.y, small.animal)
    scaled = Electome(4).fit(small.x * unit, small.y, small.animal)
    assert scaled.predict_proba(small.x * unit) == pytest.approx(
        plain.predict_proba(small.x), abs=0.01
    )
    assert scaled.components_[0] / unit == pytest.approx(plain.components_[0], abs=0.01)


def test_constant_features_are_rebuilt_and_not_read(small):
    x = np.column_stack([small.x, np.full(len(small.x), 0.7), np.zeros(len(small.x))])
    model = Electome().fit(x, small.y, small.animal)
    assert not model.encoder_[:, -2:].any()
    rebuilt = model.inverse_transform(model.transform(x))
    assert rebuilt[:, -2:].mean(axis=0) == pytest.approx([0.7, 0], abs=0.05)


def test_streaming_gives_the_same_model_from_small_reads(tmp_path):
    planted = plant()
    np.save(tmp_path / "x.npy", planted.x)

    class Blocks:
        shape = planted.x.shape

        def __getitem__(self, rows):
            assert planted.x[rows].size <= BLOCK_VALUES < planted.x.size
            return planted.x[rows]

    whole = Electome().fit(planted.x, planted.y, planted.animal)
    for source in (Blocks(), np.load(tmp_path / "x.npy", mmap_mode="r")):
        streamed = Electome().fit(source, planted.y, planted.animal)
        np.testing.assert_allclose(streamed.transform(source), whole.transform(planted.x))


def test_reasons(small):
    with pytest.raises(NotAnalysable, match="one class"):
        Electome().fit(small.x, 0 * small.y)
    with pytest.raises(NotAnalysable, match="too few animals"):
        Electome().fit(small.x, small.y * (small.animal == 0), small.animal)
    with pytest.raises(NotAnalysable, match="no feature varies"):
        Electome().fit(np.ones_like(small.x), small.y)


@pytest.mark.parametrize(
    "setting",
    [{"n_networks": 0}, {"n_networks": 2.5}, {"sign": "up"}, {"penalty": np.nan}],
    ids=str,
)
def test_wrong_settings_are_named(small, setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))} must be"):
        Electome(**setting).fit(small.x, small.y)


@pytest.mark.calibration
def test_recovery_over_many_simulations():
    rows = []
    for seed in range(30):
        training, new = plant(seed).split(10)
        model = Electome().fit(training.x, training.y, training.animal)
        shuffled = np.random.default_rng(seed).permutation(training.y)
        null = Electome().fit(training.x, shuffled, training.animal)
        aucs = [new.auc(each.decision_function(new.x)) for each in (model, null)]
        truth = new.auc(-new.score)
        rows.append([truth, truth - aucs[0], new.cosine(model.components_[0]), aucs[1]])
    truth, gap, cosine, null = np.transpose(rows)
    print(
        f"\nelectome, 30 simulations: true AUC {truth.mean():.3f}, shortfall {gap.mean():.3f} "
        f"(worst {gap.max():.3f}), cosine {cosine.mean():.3f} (worst {cosine.min():.3f}), "
        f"shuffled AUC {null.mean():.3f} (SD {null.std():.3f})"
    )
    assert gap.max() <= 0.02 and cosine.min() >= 0.85 and abs(null.mean() - 0.5) < 0.03


@pytest.mark.calibration
def test_the_paper_preset_in_full():
    training, new = plant().split(10)
    model = Electome.preset("paper").fit(training.x, training.y, training.animal)
    auc, cosine = new.auc(model.decision_function(new.x)), new.cosine(model.components_[0])
    print(
        f"\nelectome, paper preset: AUC {auc:.3f} of {new.auc(-new.score):.3f}, cosine {cosine:.3f}"
    )
    assert auc > 0.6
