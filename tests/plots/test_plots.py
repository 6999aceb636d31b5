import matplotlib.pyplot as plt
import numpy as np
import pytest

import uhgf_jax as hgf
from tests.helpers import shared_volatility, walk


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_beliefs_draw_means_and_bands_on_the_axes_given():
    trials = hgf.Trials(walk(), walk(seed=1))
    beliefs = hgf.run_filter(hgf.continuous_hgf(1), {}, trials)
    figure, axes = plt.subplots(2)
    assert hgf.plots.beliefs(beliefs, trials, axes=axes) is figure
    assert [ax.get_ylabel() for ax in axes] == ["x1", "u"]
    np.testing.assert_array_equal(axes[0].lines[0].get_ydata(), beliefs["x1"].mean)
    top = axes[0].collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(np.max(beliefs["x1"].mean + 1.96 * np.sqrt(beliefs["x1"].variance)))
    np.testing.assert_array_equal(axes[1].lines[-1].get_ydata(), trials.responses)
    with pytest.raises(ValueError, match="needs 2 Matplotlib axes"):
        hgf.plots.beliefs(beliefs, axes=axes[0])


def test_the_graph_puts_parents_above_their_children():
    (ax,) = hgf.plots.network(shared_volatility()).axes
    places = {text.get_text(): text.get_position() for text in ax.texts if text.get_text()}
    assert places == {"u": (-0.5, 0), "w": (0.5, 0), "a": (-0.5, 1), "b": (0.5, 1), "v": (0, 2)}


def test_model_names_stay_text():
    result = hgf.compare_models({"$a^$": [0.0, 1.0], "b": [1.0, 3.0]})
    figure = hgf.plots.comparison(result)
    figure.canvas.draw()
    assert [label.get_text() for label in figure.axes[1].get_xticklabels()] == ["$a^$", "b"]
    assert [bar.get_height() for bar in figure.axes[1].patches[:2]] == list(result.frequency)
