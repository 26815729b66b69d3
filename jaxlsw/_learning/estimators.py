"""scikit-learn estimators on trials (trial, time, channel), or on MNE's `Epochs`."""

import sys
from itertools import combinations, product
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, TransformerMixin
from sklearn.linear_model import RidgeCV
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from .._inputs.banks import gabor
from .._inputs.labels import Labels
from .._inputs.series import read_array
from .._numerics.arguments import check_count, check_flag, listing
from .._numerics.settings import own_settings
from .._wavelets.choice import Bands, check_bank
from .features import features, mean_spectrum, power_gains, read_batch
from .training import Filters, level_scales, train

_BANDS, _FOLDS = 6, 4


class _OnTrials(BaseEstimator):
    sampling_rate: float | None
    windows: int

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _read(self, x: Any, fitting: bool = False) -> tuple[np.ndarray, Labels]:
        """Trials, over the deviations of those that it was fitted on."""
        if not fitting:
            check_is_fitted(self)
        if isinstance(x, list) and x and hasattr(x[0], "get_data"):
            # scikit-learn's splitters take Epochs apart.
            x = sys.modules["mne"].concatenate_epochs(x, verbose="error")
        is_bare = isinstance(x, np.ndarray) and x.ndim == 3 and x.shape[1] >= x.shape[2]
        values, labels = read_array(x, None, self.sampling_rate)
        if values.ndim != 3:
            raise ValueError(
                f"X must be trials (trial, time, channel), not of shape {values.shape}."
            )
        values = np.asarray(values, float)
        if fitting:
            self.channels_, self.n_features_in_ = labels.channels, values.shape[1]
            self.sampling_rate_ = labels.sampling_rate
            deviations = values.std(axis=1).mean(axis=0)
            self.scale_ = np.where(deviations > 0, deviations, 1)
        elif values.shape[1:] != (self.n_features_in_, len(self.channels_)):
            raise ValueError(
                f"X has trials of shape {values.shape[1:]}, but {type(self).__name__} was fitted "
                f"on {(self.n_features_in_, len(self.channels_))}."
            )
        elif not is_bare:
            if not np.isclose(
                labels.sampling_rate or self.sampling_rate_ or 1,
                self.sampling_rate_ or labels.sampling_rate or 1,
            ):
                raise ValueError(
                    f"X is sampled at {labels.sampling_rate:g} Hz, and not {self.sampling_rate_:g}."
                )
            if set(labels.channels) == set(self.channels_):
                values = values[..., [labels.position(name) for name in self.channels_]]
            elif "X1" not in (labels.channels[0], self.channels_[0]):
                raise ValueError(f"X must have the channels {listing(self.channels_)}.")
        return values / self.scale_, labels

    def _keep(self, bank: Any, values: np.ndarray, labels: Labels) -> None:
        windows = check_count("windows", self.windows)
        series, size = read_batch(values, None, None)[0].values, labels.length // windows
        basis = check_bank(bank, None, True, None, labels.first(size).samples)
        self.bank_, self.bands_ = bank, basis.bands() * (labels.sampling_rate or 1)
        gains = power_gains(basis, size, series.dtype)
        self.reference_ = np.asarray(mean_spectrum(series, gains, windows))

    def _features(self, values: np.ndarray, kind: str = "tangent") -> np.ndarray:
        options: dict[str, Any] = {"windows": self.windows, "sampling_rate": self.sampling_rate_}
        found = features(values, self.bank_, kind=kind, reference=self.reference_, **options)
        return np.asarray(found, float)

    def _spread(self, count: int, labels: Labels) -> Filters:
        size = labels.length // check_count("windows", self.windows)
        return Filters.spread(count, size, jnp.zeros(()).dtype).resolved(size)


def _as_bank(filters: Filters, rate: float | None) -> Bands:
    centres, widths = (np.exp(np.asarray(each, float)) for each in filters[:2])
    return gabor(np.minimum(centres, 0.5) * (rate or 1), widths * (rate or 1))


class SpectralFeatures(TransformerMixin, _OnTrials):
    """`features` as a transformer. Its reference is the mean spectrum of the training trials.

    The default `bank` is six broad Gabor filters, equally spaced in log frequency. Powers are
    relative to each channel's in the training trials.

    >>> x = np.random.default_rng(0).normal(size=(20, 128, 3))
    >>> SpectralFeatures(lsw.bands(alpha=(8, 13)), sampling_rate=128).fit_transform(x).shape
    (20, 9)
    """

    def __init__(
        self,
        bank: Any = None,
        *,
        kind: str = "tangent",
        windows: int = 1,
        sampling_rate: float | None = None,
    ) -> None:
        self.bank, self.kind, self.windows, self.sampling_rate = bank, kind, windows, sampling_rate

    @own_settings
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the reference."""
        values, labels = self._read(X, fitting=True)
        bank = self.bank or _as_bank(self._spread(_BANDS, labels), labels.sampling_rate)
        self._keep(bank, values, labels)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """(trial, feature)."""
        return self._features(self._read(X)[0], self.kind)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The window if there are several, the level, and the channel or the pair of each."""
        check_is_fitted(self)
        pairs = [" – ".join(pair) for pair in combinations(self.channels_, 2)]
        if isinstance(self.bank_, Bands):
            pairs = [f"{pair} {part}" for part in ("real", "imaginary") for pair in pairs]
        entries = [*self.channels_] * (self.kind != "coherency") + pairs * (
            self.kind != "log_power"
        )
        levels = getattr(self.bank_, "names", None) or [
            f"level {j + 1}" for j in range(len(self.bands_))
        ]
        windows = [f"window {w + 1}: " * (self.windows > 1) for w in range(self.windows)]
        return np.array(
            [f"{w}{j}: {entry}" for w, j, entry in product(windows, levels, entries)], object
        )


class _BandModel(_OnTrials):
    def __init__(
        self,
        n_bands: int = _BANDS,
        *,
        sampling_rate: float | None = None,
        windows: int = 1,
        learn_bands: bool = True,
        steps: int = 150,
        optimiser: Any = None,
        progress: bool | None = None,
    ) -> None:
        self.n_bands, self.sampling_rate, self.windows = n_bands, sampling_rate, windows
        self.learn_bands, self.steps, self.optimiser = learn_bands, steps, optimiser
        self.progress = progress

    @own_settings
    def _fit(self, x: Any, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns predictions for trials that their bands had not seen, and those ones' targets."""
        values, labels = self._read(x, fitting=True)
        if len(values) != len(targets) or len(values) < 2:
            raise ValueError(
                f"It needs two or more trials, each with a target; X has {len(values)}, and y has "
                f"{len(targets)}."
            )
        series = read_batch(values, None, None)[0].values
        start = self._spread(check_count("n_bands", self.n_bands), labels)
        steps, rng = check_count("steps", self.steps), np.random.default_rng(0)

        def fitted(at: Any, learn: bool) -> tuple["_BandModel", np.ndarray]:
            model, own = object.__new__(type(self)), jnp.asarray(np.asarray(series)[at])
            model.__dict__.update(self.__dict__)
            found, model.loss_curve_ = train(
                own, targets[at], start, self.windows, self.optimiser, steps, self.progress, learn
            )
            return model, model._regress(found, values[at], targets[at], labels)

        def held_out(folds: np.ndarray, learn: bool) -> np.ndarray:
            models = (fitted(np.setdiff1d(np.arange(len(values)), at), learn)[0] for at in folds)
            return np.concatenate(
                [each._of_values(values[at]) for each, at in zip(models, folds, strict=True)]
            )

        learn, size = check_flag("learn_bands", self.learn_bands), len(values) // _FOLDS
        if learn and size > 1:
            # Each fold gets the whole range of the targets. All are of one size, to compile once.
            ranked = np.lexsort([rng.random(len(targets)), *targets.T])
            folds = ranked[: size * _FOLDS].reshape(size, _FOLDS).T
            learnt, fixed, truth = (
                held_out(folds, True),
                held_out(folds, False),
                targets[folds.ravel()],
            )
            gains = np.sum((fixed - truth) ** 2 - (learnt - truth) ** 2, axis=1)
            # By more than its standard error, as in Breiman's rule.
            learn = gains.mean() > gains.std() / len(gains) ** 0.5
        self.bands_learnt_ = bool(learn and size > 1)
        model, left_out = fitted(slice(None), self.bands_learnt_)
        self.__dict__.update(model.__dict__)
        return (learnt, truth) if self.bands_learnt_ else (left_out, targets)

    def _regress(
        self, found: Filters, values: np.ndarray, targets: np.ndarray, labels: Labels
    ) -> np.ndarray:
        """On these bands' features. Returns each trial's prediction from the others."""
        order = np.argsort(-np.asarray(found.weights))
        found = Filters(
            found.centres[order], found.widths[order], found.weights[order], found.noise
        )
        self._keep(_as_bank(found, labels.sampling_rate), values, labels)

        vectors = self._features(values)
        by_band = (vectors - vectors.mean(axis=0)).reshape(
            len(vectors), self.windows, len(order), -1
        )
        scales = np.asarray(level_scales(jnp.asarray(by_band), found.weights), float)[:, None]
        scales = np.broadcast_to(scales, by_band.shape[1:]).ravel()
        ridges = np.exp(2 * float(found.noise)) * np.geomspace(1 / 30, 30, 7) + 1e-3
        model = RidgeCV(ridges, scoring="neg_mean_squared_error", store_cv_results=True)
        model.fit(vectors * scales, targets)
        self.coef_, self.intercept_ = np.atleast_2d(model.coef_) * scales, model.intercept_
        weights = self.coef_.reshape(-1, *by_band.shape[1:])
        parts = np.sum(np.einsum("nwjk,twjk->ntj", by_band, weights) ** 2, axis=(0, 1))
        self.band_importances_ = parts / max(parts.sum(), 1e-300)
        return model.cv_results_.reshape(*targets.shape, -1)[..., np.argmax(ridges == model.alpha_)]

    def _of_values(self, values: np.ndarray) -> np.ndarray:
        return self._features(values) @ self.coef_.T + self.intercept_

    def __getstate__(self) -> dict[str, Any]:
        """An optimiser of optax's is made of local functions, which plain pickle cannot hold."""
        from joblib import wrap_non_picklable_objects

        state = dict(super().__getstate__())
        if self.optimiser is not None:
            state["optimiser"] = wrap_non_picklable_objects(self.optimiser, keep_wrapper=False)
        return state

    def _scores(self, x: Any) -> np.ndarray:
        return self._of_values(self._read(x)[0])

    def plot(self, **options: Any) -> Any:
        """Draw the bands, and the weights of powers and links in the two that matter most."""
        from .._plots.learnt import plot_learnt

        check_is_fitted(self)
        return plot_learnt(self, **options)


class BandClassifier(ClassifierMixin, _BandModel):
    """Learns Gabor bands, and a linear classifier on their tangent-space features.

    After `fit`, `.bands_` (band, 2) holds each one's low and high frequency at half power, the most
    heavily weighted first. `.band_importances_` are their shares of the prediction's variance.

    Args:
        n_bands: they start broad, equally spaced in log frequency.
        sampling_rate: in Hz. `Epochs` have their own; without one, bands are in cycles per sample.
        windows: the stretches of each trial that get features of their own.
        learn_bands: False keeps the bands where they start, and learns only their weights. So does
            True, unless learnt ones predict held-out trials better; `.bands_learnt_` says which.
        steps: of the `optimiser`, which may be any of optax's. The default is Adam.

    >>> x, y = np.random.default_rng(0).normal(size=(60, 128, 2)), np.arange(60) % 2
    >>> x[y == 1, :, 1] += x[y == 1, :, 0]
    >>> BandClassifier(sampling_rate=128).fit(x[:40], y[:40]).score(x[40:], y[40:])
    1.0
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from trials and their labels."""
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)
        check_classification_targets(y)
        self.classes_, number = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y has only one class, and a classifier needs two.")
        targets = np.eye(len(self.classes_))[number]
        left_out, targets = self._fit(X, targets)
        # Platt's targets keep the temperature finite when no trial is misjudged.
        soft = (len(y) * targets + 1) / (len(y) + len(self.classes_))
        self.sharpness_ = minimize_scalar(
            lambda each: -np.sum(soft * log_softmax(each * left_out, axis=1)), bounds=(0.01, 100)
        ).x
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """(trial, class), calibrated on training trials that were held out."""
        scores = self._scores(X)
        return softmax(self.sharpness_ * scores, axis=1)

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest label of each trial."""
        likeliest = self._scores(X).argmax(axis=1)
        return self.classes_[likeliest]


class BandRegressor(RegressorMixin, _BandModel):
    """As `BandClassifier`, for one number or several for each trial.

    >>> rng = np.random.default_rng(0)
    >>> x, y = rng.normal(size=(60, 128, 2)), rng.normal(size=60)
    >>> x[..., 0] *= np.exp(y)[:, None]
    >>> bool(BandRegressor(sampling_rate=128).fit(x[:40], y[:40]).score(x[40:], y[40:]) > 0.9)
    True
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from trials and their targets."""
        y = check_array(y, ensure_2d=False, dtype=float, input_name="y")
        self._fit(X, y.reshape(len(y), -1))
        self.target_shape_ = y.shape[1:]
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The target of each trial."""
        return self._scores(X).reshape(-1, *self.target_shape_)
