"""What a `BandClassifier` or a `BandRegressor` learnt: its bands, and the links that matter."""

from typing import Any

import numpy as np

from .canvas import LITERAL, framed, panels, short

_SHOWN = 2


@framed
def plot_learnt(model: Any, *, ax: Any = None) -> Any:
    order = np.argsort(-model.band_importances_)[:_SHOWN]
    first, *others = axes = panels(ax, 1, 1 + len(order), (11, 3.4), sharex=False)[0]
    rate, count = model.sampling_rate_, len(model.channels_)
    unit = "Hz" if rate else "cycles per sample"
    frequencies = np.geomspace(model.windows / model.n_features_in_, 0.5, 400) * (rate or 1)
    for j, ((low, high), share) in enumerate(
        zip(model.bands_, model.band_importances_, strict=True)
    ):
        gain = 0.5 ** (((2 * frequencies - low - high) / (high - low)) ** 2)
        first.fill_between(frequencies, share * gain, alpha=0.5, color=f"C{j}")
    first.set(xscale="log", xlabel=f"frequency ({unit})", ylabel="share of the prediction")
    first.xaxis.set_major_formatter("{x:g}")
    squares = np.sum(model.coef_.reshape(-1, len(model.bands_), count**2) ** 2, axis=0)
    names, pairs = [short(name, 8) for name in model.channels_], np.triu_indices(count, 1)
    joined = squares[:, count:].reshape(len(squares), 2, -1).sum(axis=1)
    most = np.hstack([squares[:, :count], joined])[order].max() ** 0.5
    for each, j in zip(others, order, strict=True):
        matrix = np.diag(squares[j, :count])
        matrix[pairs] = matrix[pairs[::-1]] = joined[j]
        image = each.imshow(np.sqrt(matrix), vmin=0, vmax=most)
        each.figure.colorbar(image, ax=each, label="size of the weight")
        low, high = model.bands_[j]
        each.set_title(f"{max(low, 0):.3g}–{high:.3g} {unit}", color=f"C{j}", fontsize="medium")
        at = np.arange(count)[:: -(-count // 16)]
        each.set_xticks(at, [names[p] for p in at], rotation=90, fontsize="small", **LITERAL)
        each.set_yticks(at, [names[p] for p in at], fontsize="small", **LITERAL)
    return axes
