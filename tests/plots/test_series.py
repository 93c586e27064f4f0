import numpy as np
import pandas as pd

from coregion.plots import series
from coregion.plots.style import panels


def test_a_band_breaks_at_a_gap_and_the_gap_is_marked_without_moving_the_axis():
    times, values = pd.date_range("2019-01-01", periods=5), np.array([10, 11, np.nan, 12, 13])
    figure, (axes,) = panels()
    series.band(axes, times, values, values - 1, values + 1)
    series.measurements(axes, times, values)
    series.gaps(axes, times, values)
    figure.draw_without_rendering()
    assert len(axes.collections[0].get_paths()) == 2
    assert list(axes.lines[-1].get_xdata()) == [times[2]]
    assert axes.get_ylim()[0] > 8
