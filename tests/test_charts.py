import pickle

import numpy as np
import pytest

from lem_gym.charts import Chart, Series, draw, to_png


@pytest.mark.parametrize("name", [r"$\frac$", r"\$\frac$ $", "_north", "北京"])
@pytest.mark.parametrize("style", ["bars", "line", "ranking"])
def test_a_users_name_is_drawn_as_it_is_written(name, style):
    figure = draw([Chart(name, name, name, [Series(name, [name, "south"], [1.0, 2.0], style)])])
    assert to_png(figure, dpi=30).startswith(b"\x89PNG")
    (axes,) = figure.axes
    tick = (axes.get_yticklabels() if style == "ranking" else axes.get_xticklabels())[0]
    (entry,) = axes.get_legend().get_texts()
    assert {text.get_text().replace(r"\$", "$").strip() for text in (tick, entry)} == {name}


def test_a_chart_shows_as_a_line_of_text_or_a_picture():
    chart = Chart("Prices", "hour", "money", [Series("zip", np.arange(500), np.arange(500.0))])
    assert repr([chart, *chart.series]) == "[<Chart 'Prices': 1 series>, <Series 'zip': line, 500 points>]"
    assert chart._repr_png_() == draw([chart])._repr_png_() == to_png(draw([chart]))
    assert pickle.loads(pickle.dumps(draw([chart])))._repr_png_().startswith(b"\x89PNG")
