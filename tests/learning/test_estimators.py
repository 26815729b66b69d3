import pickle

import mne
import numpy as np
import optax
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import jaxlsw as lsw
from benchmarks.learning import hidden_band, labelled
from jaxlsw.learn import BandClassifier, BandRegressor, SpectralFeatures

# The rest of scikit-learn's checks make tables, and skip an estimator that takes none.
CHECKS = [
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_no_attributes_set_in_init",
    "check_parameters_default_constructible",
    "check_get_params_invariance",
    "check_set_params",
    "check_mixin_order",
    "check_estimators_unfitted",
    "check_do_not_raise_errors_in_init_or_set_params",
]


@pytest.mark.parametrize("kind", [SpectralFeatures, BandClassifier, BandRegressor])
def test_the_checks_of_scikit_learn(kind):
    for name in CHECKS:
        getattr(estimator_checks, name)(kind.__name__, kind())
    assert clone(kind(windows=2)).windows == 2


@pytest.mark.slow(optimised=True)
def test_a_hidden_band_is_found_and_shuffled_labels_score_chance(float32):
    rng = np.random.default_rng(0)
    for centre in (6, 13, 27, 45):
        model = BandClassifier(sampling_rate=128).fit(*hidden_band(rng, centre))
        assert abs(model.bands_[0].mean() - centre) < 1.5
        assert model.score(*hidden_band(rng, centre)) >= 0.95
    x, y = hidden_band(rng, 20)
    model.fit(x, rng.permutation(y))
    x, y = hidden_band(rng, 20)
    assert 0.38 < model.score(x, rng.permutation(y)) < 0.62 and model.predict_proba(x).max() < 0.9


@pytest.mark.slow(optimised=True)
def test_real_trials_with_text_labels_in_a_search(float32):
    (x, y), (new, truth) = (labelled("BasicMotions", part) for part in ("TRAIN", "TEST"))
    search = GridSearchCV(BandClassifier(3, sampling_rate=10), {"learn_bands": [True, False]}, cv=2)
    model = pickle.loads(pickle.dumps(search.fit(x, y).best_estimator_))
    chances = model.predict_proba(new)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert (model.classes_[chances.argmax(axis=1)] == model.predict(new)).all()
    assert model.score(new, truth) > 0.9 and model.plot()[0].get_xlabel() == "frequency (Hz)"
    np.testing.assert_allclose(model.predict_proba(new[:1]), chances[:1], atol=1e-4)
    with pytest.raises(ValueError, match="was fitted on"):
        model.predict(new[..., :3])


@pytest.mark.slow(optimised=True)
def test_epochs_in_a_pipeline_and_a_regression():
    x, y = hidden_band(np.random.default_rng(1), 10, 80)
    epochs = mne.EpochsArray(
        1e-6 * x.mT, mne.create_info(list("abcd"), 128, "eeg"), verbose="error"
    )
    pipeline = make_pipeline(SpectralFeatures(lsw.gabor(10, 3)), LogisticRegression())
    assert cross_val_score(pipeline, epochs, y, cv=2).min() > 0.9
    model = BandRegressor().fit(epochs[:60], 5 + 3 * y[:60])
    assert model.score(epochs[60:].reorder_channels(list("dcba")), 5 + 3 * y[60:]) > 0.6


@pytest.mark.slow(optimised=True)
@pytest.mark.thorough
def test_labels_that_mean_nothing_give_no_confidence(float32):
    rng, sure = np.random.default_rng(0), []
    for _ in range(4):
        model = BandClassifier(steps=60).fit(rng.normal(size=(80, 128, 4)), np.arange(80) % 2)
        sure.append(np.mean(model.predict_proba(rng.normal(size=(80, 128, 4))).max(axis=1) > 0.9))
    assert np.mean(sure) < 0.02


def test_features_have_names_and_an_optimiser_can_be_pickled():
    x = np.random.default_rng(0).normal(size=(20, 128, 2))
    frame = (
        SpectralFeatures(lsw.bands(a=(0.1, 0.2))).set_output(transform="pandas").fit_transform(x)
    )
    assert list(frame) == ["a: X1", "a: X2", "a: X1 – X2 real", "a: X1 – X2 imaginary"]
    model = pickle.loads(pickle.dumps(BandClassifier(optimiser=optax.sgd(0.5))))
    assert model.optimiser.update(1.0, model.optimiser.init(0.0))[0] == -0.5
