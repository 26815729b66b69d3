"""The evolutionary wavelet spectrum, with the record of how it was made."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .._inputs.labels import Labels, make_labels
from .._inputs.on_disk import OnDisk
from .._numerics.arguments import check_flag
from .._numerics.backend import einsum, is_concrete, is_traced
from .._numerics.blocks import map_leading
from .._numerics.compiling import is_staging, jitted
from .._numerics.exponential import Exponential
from .._numerics.kernels import check_smoothing
from .._numerics.plan import on_cpu
from .._numerics.smoothing import Kernel
from .._numerics.units import shifted, times_power_of_two, unrepresentable, working_exponent
from .._results.base import MATRIX_AXES, Variables
from .._results.levels import Grid, LevelResult
from .._results.matrices import check_matrices, in_data_units, split_units
from .._wavelets.choice import Bands, check_bank
from .._wavelets.filters import check_wavelet
from .misfit import LEAST_OWN_SHARE, misfit, misfit_on_disk, own_band_shares
from .origins import FITTED, GIVEN, Origin
from .recipe import Recipe
from .smoothing.gcv import gcv_by_level
from .smoothing.windows import Windows
from .summary import summary_of


class Spectrum(LevelResult):
    """S_j(k) as (level, time, channel, channel): symmetric, or Hermitian for `bands` and `morlet`.

    `estimate` and `fit` return one; the constructor wraps values of one's own. `smoothing` and
    `bias_correct` name the estimator that `variance` and `bootstrap` are to study, which is
    the paper's unless given. Leading axes are trials. `quantity` is "spectrum".

    >>> values = jnp.zeros((3, 64, 2, 2)).at[0].set(jnp.eye(2))
    >>> lsw.Spectrum(values, "db2", channels=["a", "b"]).level(1).shape
    (64, 2, 2)
    """

    _leaves: ClassVar[tuple[str, ...]] = (
        "_stored", "_exponent", "_floored", "_gaps", "_series", "_transfer", "_recipe", "_errors",
    )  # fmt: skip
    _static: ClassVar[tuple[str, ...]] = ("_labels", "_origin")
    _matrices: ClassVar[tuple[str, ...]] = ("_stored", "_errors")
    quantity: ClassVar[str] = "spectrum"
    _is_a_replicate: ClassVar[bool] = False

    # Entry (p, q) is _stored · 2^(e_p + e_q), so coherence survives units that float32 cannot. For
    # a user, e is zero wherever it can be. `check_spectrum` gives calls a moderate `_stored`.
    _stored: jax.Array
    _exponent: jax.Array
    # (trial, channel, time), in the stored units: what the estimate was made from. A recording
    # that was not read whole is an `OnDisk`, until `check_spectrum` reads it for a call.
    _series: Any
    # V, if the spectrum was built from it; simulation then differentiates with respect to it.
    _transfer: jax.Array | None
    # A fit's standard errors (level, bin, P, P): of log power, and of Fisher's z off the diagonal.
    _errors: jax.Array | None
    _recipe: Recipe
    _origin: Origin

    def __init__(
        self,
        values: Any,
        wavelet: Any = "haar",
        *,
        align: bool = True,
        boundary: str | None = None,
        channels: Any = None,
        time: Any = None,
        sampling_rate: float | None = None,
        smoothing: Any = None,
        bias_correct: bool = True,
    ) -> None:
        is_complex = isinstance(wavelet, Bands)
        stored, exponent = split_units(check_matrices(values, "values", True, is_complex))
        *leading, levels, length, count, _ = stored.shape
        labels = make_labels(length, count, channels, time, sampling_rate)
        basis = check_bank(wavelet, levels, align, boundary, labels.samples)
        if smoothing is None and length < 6:
            smoothing = 0
        kernels = check_smoothing(smoothing, levels, length)
        recipe = Recipe(
            basis, length, kernels, check_flag("bias_correct", bias_correct) and not is_complex
        )
        vars(self).update(
            dict.fromkeys(self._leaves),
            _stored=stored,
            _exponent=exponent,
            _floored=jnp.zeros(stored.shape[:-2], exponent.dtype),
            _recipe=for_each_trial(recipe, tuple(leading)),
            _labels=labels,
            _origin=GIVEN,
        )

    @classmethod
    def from_transfer(cls, transfer: Any, wavelet: str = "haar", **options: Any) -> "Spectrum":
        """The spectrum V Vᵀ of a transfer function (level, time, channel, channel).

        `simulate` uses this very V, so its derivative exists even where V is singular. The
        options are the constructor's.
        """
        check_wavelet(wavelet)
        v, exponent = split_units(check_matrices(transfer, "transfer", symmetric=False), rows=True)
        spectrum = cls(einsum("...pr,...qr->...pq", v, v), wavelet, **options)
        v = times_power_of_two(v, -spectrum._exponent[..., None, None, :, None])
        return spectrum._with(_transfer=v, _exponent=spectrum._exponent + exponent)

    @property
    def values(self) -> jax.Array:
        """(level, time, channel, channel), in the data's units squared.

        It is NaN where skipped rows leave a window too little data.
        """
        return self._recipe.blanked(
            in_data_units(self._stored, self._exponent, self._labels, "spectrum")
        )

    def level(self, level: int | str) -> jax.Array:
        """(time, channel, channel) at one level; level 1 is the finest."""
        return self._at_level(self.values, level)

    def pair(self, first: Any, second: Any) -> jax.Array:
        """(level, time) for two channels, given by name or position."""
        return self._at_pair(self.values, first, second)

    def replace(self, *, values: Any = None, **labels: Any) -> "Spectrum":
        """A copy with other `values`, `channels`, `time` or `sampling_rate`.

        The estimator's settings are kept, so `variance(s.replace(values=truth))` is this
        estimator's variance under another spectrum.
        """
        old = self._labels
        given = {"channels": old.channels, "time": old.index, "sampling_rate": old.sampling_rate}
        if labels.keys() - given.keys():
            raise TypeError(f"replace takes values, {', '.join(given)}; not {', '.join(labels)}.")
        result = self
        if labels:
            result = self._with(
                _labels=make_labels(
                    old.length, len(old.channels), **given | labels, joins=old.joins
                )
            )
        if values is None:
            return result
        if self._recipe.held is not None and jnp.shape(values) == self._stored.shape:
            held = self._recipe.held[..., None, None] > 0
            values = jnp.where(
                held, values, in_data_units(self._stored, self._exponent, old, "spectrum")
            )
        stored, exponent = split_units(check_matrices(values, "values", True, self.is_complex))
        if stored.shape != self._stored.shape:
            raise ValueError(f"values must have shape {self._stored.shape}, not {stored.shape}.")
        origin = self._origin.replaced()
        return result._with(_stored=stored, _exponent=exponent, _transfer=None, _origin=origin)

    @property
    def align(self) -> bool:
        """Whether location k describes time k at every level."""
        return self._recipe.basis.align

    @property
    def boundary(self) -> str:
        """How the ends are treated: "reflect", "predict" or "periodic"."""
        return self._recipe.basis.boundary

    @property
    def smoothing(self) -> Kernel | list[Kernel] | Windows | Exponential:
        """The kernel, a list with one for each level, or the `Windows` that "auto" chose."""
        if self._recipe.half_life is not None:
            return Exponential(self._recipe.half_life)
        return self._recipe.windows or self._recipe.smoothing

    @property
    def misfit(self) -> jax.Array | None:
        """(channel,): about 1 where the model fits, and above 4 where it does not.

        It is None for values of one's own, which have no series behind them, and for bands.
        """
        if self._series is None or self.is_complex:
            return None
        if isinstance(self._series, OnDisk):
            found = misfit_on_disk(self._series, self.wavelet)
        else:
            found = _misfit(self._read("misfit")._series, self.wavelet, self._recipe.whole_trials)
        return found if self._recipe.weights is None else found * self._recipe.kept_share[..., None]

    @property
    def own_band(self) -> jax.Array | None:
        """(level, channel): the share of a level's power, before any correction, that comes from
        its own octave. It is None where `misfit` is, and NaN for an octave too slow to resolve."""
        if self._series is None or self.is_complex:
            return None
        return _own_band(self._read("own_band")._series, self.wavelet, self.levels)[0]

    @property
    def _leaking(self) -> tuple[int, ...]:  # type: ignore[override]
        known = is_concrete(self._series) and not is_traced(self._recipe) and not is_staging()
        if self.is_complex or not known or not self._origin.from_data:
            return ()
        left = 1 - np.asarray(self._recipe.applied)[..., None, None]
        if not left.any():
            return ()
        most = np.asarray(_own_band(self._series, self.wavelet, self.levels)[1])
        low = (1 - left * (1 - most) < LEAST_OWN_SHARE).reshape(-1, *most.shape[-2:])
        # Of many channels or trials, one or two do not speak for the level.
        return tuple(np.flatnonzero(low.mean(axis=(0, 2)) >= 0.5).tolist())

    @property
    def correction(self) -> jax.Array:
        """The share of the bias correction that was applied, from 0 to 1."""
        if self._recipe.share is not None:
            return self._recipe.share
        return jnp.full(self._trials(), float(self._recipe.bias_correct), self._exponent.dtype)

    @property
    def gcv_by_level(self) -> jax.Array | None:
        """Each level's cross-validation score; None unless this was estimated with a kernel."""
        if self._series is None or self._origin == FITTED or not self._recipe.kernels:
            return None
        return map_leading(gcv_by_level, self._leading)(self._read("gcv")._series, self._recipe)

    @property
    def gcv(self) -> jax.Array | None:
        """The cross-validation score, summed over levels. It is infinite without smoothing."""
        scores = self.gcv_by_level
        return None if scores is None else scores.sum(axis=-1)

    @property
    def delay(self) -> jax.Array:
        """(level,): the mean age of the data behind each value; in seconds, or else in samples.

        It is zero unless the window is `exponential`, and then the filter's plus the window's.
        """
        recipe, dtype = self._recipe, self._floored.dtype
        if recipe.half_life is None:
            return jnp.zeros(self._floored.shape[:-1], dtype)
        window = 1 / jnp.expm1(np.log(2).astype(dtype) / recipe.half_life)[..., None]
        return (recipe.basis.causal().delays.astype(dtype) + window) / (self.sampling_rate or 1)

    def summary(self) -> str:
        """The dimensions, the estimator's settings and how much was floored, as text."""
        return summary_of(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    @property
    def _grid(self) -> Grid:  # type: ignore[override]
        # Chosen windows stop at the ends of the series, so only the wavelet reaches past them.
        half_widths = tuple(kernel.half_width for kernel in self._recipe.kernels) or (0,)
        basis = self._recipe.settled().bank
        if self._recipe.half_life is not None:
            # One time by itself is the present of a stream, of whose start nothing is known.
            filling = basis.causal().filled_after * (self._recipe.length > 1)
            return Grid(basis, self._recipe.stride, (0,), tuple(filling.tolist()))
        return Grid(basis, self._recipe.stride, (0,) if basis.is_complex else half_widths)

    @property
    def _leading(self) -> int:
        return self._stored.ndim - 4

    def _branch(self, angle: Callable[["Spectrum"], jax.Array]) -> jax.Array:
        """`angle` of this spectrum. A replicate's is on the branch nearest its estimate's."""
        return angle(self)

    def _unlabelled(self) -> "Spectrum":
        """What jitted functions take, so that new names or dates compile nothing."""
        series = None if isinstance(self._series, OnDisk) else self._series
        return self._with(_labels=Labels((), self._labels.length), _series=series)

    def _without_gaps(self) -> "Spectrum":
        """If there were none to fill, each trial's imputations are all the trial itself."""
        series = self._series
        if series is not None:
            series = series[..., :: series.shape[-3] // self._recipe.trials, :, :]
        return self._with(_gaps=None, _series=series)

    def _in_working_units(self) -> "Spectrum":
        """With channels of moderate size, as the arithmetic needs them."""
        on_host = is_concrete(self._stored) and on_cpu(self._stored)
        return self._rescaled(
            working_exponent(np.asarray(self._stored) if on_host else self._stored)
        )

    def _in_data_units(self) -> "Spectrum":
        """As a user holds it. Its leaves are then linear in its values, so they may be averaged."""
        exponent = np.asarray(self._exponent) if is_concrete(self._exponent) else self._exponent
        return self._rescaled(unrepresentable(exponent, exponent.dtype) - exponent)

    def _rescaled(self, shift: ArrayLike) -> "Spectrum":
        """The same values, with `shift` more in each channel's exponent."""
        if isinstance(self._series, OnDisk) or (is_concrete(shift) and not np.any(shift)):
            return self
        names = "_stored", "_exponent", "_series", "_transfer"
        arrays = shifted(shift, *(getattr(self, name) for name in names))
        return self._with(**dict(zip(names, arrays, strict=True)))

    def _read(self, call: str) -> "Spectrum":
        """With its series in memory, and in working units."""
        if self._series is None and self._origin.from_recipe:
            raise ValueError(
                f"{call} needs the recording, which was too large to be saved with this spectrum."
            )
        if not isinstance(self._series, OnDisk):
            return self._in_working_units()
        with jax.ensure_compile_time_eval():
            return self._with(_series=self._series.whole(call))

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        series = None if self._series is None else self._series.take(at, -2)
        exponent = self._exponent.take(at, -1)
        return super()._subset(at) | {"_series": series, "_exponent": exponent, "_transfer": None}

    def _variables(self) -> Variables:
        return {"spectrum": (self.values, MATRIX_AXES)}

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        if self._origin.from_recipe:
            facts["smoothing"] = str(self.smoothing)
        if self._recipe.half_life is not None:
            facts["smoothing"] = f"{self.smoothing}, from the past alone"
            if is_concrete(self.delay) and not self._trials():
                each = " ".join(f"{delay:.3g}" for delay in np.asarray(self.delay))
                facts["delay, by level"] = each + (" s" if self.sampling_rate else " samples")
        if self._recipe.trials > 1:
            facts["pooled trials"] = str(self._recipe.trials)
        if lengths := self._recipe.lengths:
            facts["pooled trials"] += f", of {min(lengths)} to {max(lengths)} samples"
        if is_concrete(self._gaps):
            facts["imputed"] = f"{np.mean(np.asarray(self._gaps)):.1%} of the values"
        if is_concrete(self._recipe.held):
            blank = np.mean(np.asarray(self._recipe.held) == 0)
            facts["gaps and joins"] = f"left out; {blank:.1%} of the values are NaN"
        return facts


@jitted(1, 2)
def _misfit(series: jax.Array, wavelet: str, trials: float) -> jax.Array:
    return map_leading(lambda one: misfit(one, wavelet, trials), series.ndim - 3)(series)


@jitted(1, 2)
def _own_band(series: jax.Array, wavelet: str, levels: int) -> tuple[jax.Array, ...]:
    return map_leading(lambda one: own_band_shares(one, wavelet, levels), series.ndim - 3)(series)


def for_each_trial(recipe: Any, leading: tuple[int, ...]) -> Any:
    """Give the arrays of a recipe, or of its part, the trial axes that every other leaf has."""
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, leading + leaf.shape), recipe)
