import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxlsw as lsw

from ..support import correlated, small_estimate

NAMES = ["$a_$", "b_1", "$\\bad{$"]


@pytest.fixture(scope="module")
def s():
    return small_estimate(pd.DataFrame(correlated(), np.arange(128) / 64, NAMES))


def marks(ax):
    return {collection.get_label() for collection in ax.collections}


def test_one_pair_shows_its_values_band_and_marks(s):
    interval = lsw.confidence_interval(s, method="plugin")
    _, given = plt.subplots()
    ax = s.plot(3, NAMES[1:], interval=interval, ax=given, color="k")
    assert ax is given
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), s.time)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), s.level(3)[:, 1, 2])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == interval.upper[2, :, 1, 2].max()
    assert {"cone of influence", "floored"} <= marks(ax)
    assert "4–8 Hz" in ax.get_title()


def test_all_pairs_with_and_without_the_diagonal(s):
    grid = s.plot(level=1)
    assert grid.shape == (3, 3)
    np.testing.assert_array_equal(grid[2, 1].lines[0].get_ydata(), s.level(1)[:, 2, 1])
    assert lsw.coherence(s).plot(level=1).shape == s.plot(diagonal=False).shape == (2, 2)


def test_all_levels_and_the_image(s):
    assert len(s.plot(pair=(0, 1))) == 3
    coherence = lsw.coherence(s)
    mesh = coherence.plot(pair=(0, 1), kind="image").collections[0]
    np.testing.assert_allclose(mesh.get_array(), coherence.pair(0, 1))
    assert (mesh.get_clim(), mesh.get_cmap().name) == ((-1, 1), "RdBu_r")


def test_the_heat_map_averages_over_the_span(s):
    image = s.plot(2, kind="heatmap", span=(0.5, 1)).images[0]
    np.testing.assert_allclose(image.get_array(), s.level(2)[32:65].mean(axis=0))


@pytest.mark.slow
def test_names_are_drawn_as_typed(s):
    frame = pd.DataFrame(correlated(), columns=NAMES).rename_axis("$t^$")
    for axes in (
        s.plot(),
        s.plot(1, (0, 2)),
        s.plot(pair=(0, 2)),
        s.plot(pair=(0, 2), kind="image"),
        s.plot(kind="heatmap"),
        lsw.plot_series(frame),
    ):
        figure = np.ravel(axes)[0].figure
        figure.canvas.draw()
        assert any(NAMES[2] in text.get_text() for text in figure.findobj(plt.Text))


@pytest.mark.slow
def test_many_channels_get_one_readable_panel():
    x = correlated(128, 30)
    assert len(lsw.coherence(small_estimate(x)).plot(1).get_xticklabels()) == 30
    assert len(lsw.plot_series(x).lines) == 30


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-03-27", periods=128, freq="h", tz="Europe/Paris"),
        pd.period_range("2000-01", periods=128, freq="M"),
        pd.timedelta_range(0, periods=128, freq="4ms"),
        pd.Index([f"row {i}" for i in range(128)]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_every_kind_of_time_axis(index):
    s = small_estimate(pd.DataFrame(correlated(), index))
    span = (10, 19) if index.inferred_type == "string" else (index[10], index[19])
    ax = s.plot(1, (0, 1), span=span)
    ax.figure.canvas.draw()
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), s.level(1)[10:20, 0, 1])


def test_title_size_and_seconds():
    s = small_estimate(pd.DataFrame(correlated()), sampling_rate=64)
    ax = s.plot(1, (0, 1), title="$mine", figsize=(5, 2))
    assert ax.get_title() == "$mine" and tuple(ax.figure.get_size_inches()) == (5, 2)
    assert ax.get_xlabel() == "time (s)" and ax.get_xlim() == (0, 127 / 64)


def test_plot_mistakes(s):
    with pytest.raises(TypeError, match="time axis' own terms"):
        s.plot(span=("2020", "2021"))
    with pytest.raises(ValueError, match="is for the spectrum"):
        lsw.coherence(s).plot(interval=lsw.confidence_interval(s, method="plugin"))
    with pytest.raises(ValueError, match="needs 3 × 3 axes"):
        s.plot(ax=plt.subplots()[1])
    with pytest.raises(ValueError, match="holds no time"):
        s.plot(span=(5, 6))
