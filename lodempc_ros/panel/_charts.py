"""The trends' figure. The page fills it with data by the names given here."""

from typing import Any

from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, FixedTicker, Range1d
from bokeh.plotting import figure

from ..config._signal import SIDES

# As in the legend of static/panel.css.
_ACTUAL, _INTENDED, _REFERENCE, _PLAN, _LIMIT, _TRIP = "#14507a", "#8a97a3", "#1b8a4b", "#7a4fd0", "#c77700", "#c62828"
_ADVICE = "#c2369b"


def _chart(*, stepped: bool) -> Any:
    """It holds no text of the user's, which Bokeh would read as TeX between dollar signs."""
    plot: Any = figure(
        x_range=Range1d(start=-1, end=1, name="x"),
        y_range=Range1d(start=0, end=1, name="y"),
        sizing_mode="stretch_both",
        toolbar_location=None,
        tools=[],
        min_border_left=66,
        min_border_right=14,
        outline_line_color="#d5dbe1",
    )
    for axis in plot.axis:
        axis.update(axis_line_color=None, minor_tick_line_color=None, major_tick_line_color=None, major_tick_out=0)
        axis.update(major_label_text_color="#55616c", major_label_text_font_size="12px")
        axis.ticker.desired_num_ticks = 5
    plot.xaxis.update(name="time", ticker=FixedTicker(ticks=[], name="ticks"))  # the page sets them at clock times
    plot.xgrid.ticker = plot.xaxis[0].ticker
    plot.yaxis.formatter.power_limit_low = -5
    plot.grid.grid_line_color = "#e9edf0"

    plot.vstrip([0], [100], color=_INTENDED, alpha=0.07, line_color=None)  # the future
    plot.vspan([0], color="#55616c")
    plot.varea("t", "low", "high", source=_source("band", "t", "low", "high"), color=_REFERENCE, alpha=0.13)
    plan = _source("plan", "t", "mean", "low", "high")
    plot.varea("t", "low", "high", source=plan, color=_PLAN, alpha=0.15)
    plot.hspan("y", source=_source("limits", "y"), color=_LIMIT, line_dash="dashed")
    plot.hspan("y", source=_source("trips", "y"), color=_TRIP, line_width=1.5)

    def draw(column: str, source: ColumnDataSource, **style: Any) -> None:
        if stepped:
            plot.step("t", column, source=source, mode="after", **style)
        else:
            plot.line("t", column, source=source, line_join="round", **style)

    for side in SIDES:
        plot.step(
            "t", "y", source=_source(side, "t", "y"), mode="after", color=_LIMIT, line_width=2, line_dash="dashed"
        )
    draw("y", _source("reference", "t", "y"), color=_REFERENCE, line_width=2, line_dash=[7, 4])
    draw("y", _source("second", "t", "y"), color=_INTENDED, line_width=1.5)
    draw("y", _source("advice", "t", "y"), color=_ADVICE, line_width=2)
    draw("y", _source("main", "t", "y"), color=_ACTUAL, line_width=2)
    plot.line("t", "y", source=_source("ahead", "t", "y"), color=_REFERENCE, line_width=2, line_dash=[7, 4])
    draw("mean", _source("old_plan", "t", "mean"), color=_INTENDED, line_width=2, line_dash="dotted")
    draw("mean", plan, color=_PLAN, line_width=2)
    plot.scatter("t", "y", source=_source("newest", "t", "y"), color=_ACTUAL, size=6)
    return json_item(plot)


def _source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def build_charts() -> dict[str, Any]:
    return {"sensor": _chart(stepped=False), "input": _chart(stepped=True)}
