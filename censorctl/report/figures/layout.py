"""Laying charts out as the panels of a figure, above one legend that can hide nothing."""

import io
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from censorctl.experiment.errors import InputError
from censorctl.report.figures import theme
from censorctl.report.figures.axes import Axis, set_ticks, x_axis, y_axis
from censorctl.report.figures.chart import Chart
from censorctl.report.figures.fonts import are_truetype
from censorctl.report.figures.panel import draw_curves, line_style, notes
from censorctl.report.figures.style import Style, styles
from censorctl.report.figures.text_layout import TextLayout

# Lengths are inches. Without a `width`, one panel suits a screen and several get a journal's column each.
_ONE_PANEL, _COLUMN = 6.0, 3.5
_PAD = 0.04
# A narrower panel has no room for its ticks.
_NARROWEST_PANEL = 2.2
# Several pages' worth. Far more would pass the largest image that matplotlib draws.
_MOST_PANELS = 100
# What the ticks and label of an axis take from a panel, in ems.
_AXIS_ROOM = 6


class StyledFigure(Figure):
    """A figure that is saved, and shown in a notebook, under the settings that it was drawn with."""

    settings: dict[str, Any]

    def savefig(self, fname: Any, **options: Any) -> None:
        is_pdf = str(options.get("format") or fname).lower().endswith("pdf")
        with theme.applied(self.settings):
            # matplotlib would embed any font as TrueType, and PDF readers drop the text of one that is not.
            outlined = self.findobj(Text) if is_pdf and not are_truetype(mpl.rcParams["font.family"]) else []
            for text in outlined:
                text.set_path_effects([Normal()])
            try:
                super().savefig(fname, **options)
            finally:
                for text in outlined:
                    text.set_path_effects([])

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=130)
        return buffer.getvalue()


def text_of(charts: Sequence[Chart]) -> str:
    """Return all the text of these charts, to find fonts for."""
    return "".join(
        "".join(
            [chart.title, chart.x_label, chart.y_label, *chart.categories, *(c.legend for c in chart.curves)]
        )
        for chart in charts
    )


def lay_out(charts: Sequence[Chart], columns: int | None = None, title: str = "") -> StyledFigure:
    """Draw each chart as a panel. The size and style are those of the first."""
    if len(charts) > _MOST_PANELS:
        raise InputError(f"{len(charts):,} panels are too many for one figure; the limit is {_MOST_PANELS}")
    plot = charts[0].plot
    if columns is None:
        fitting = max(1, int(plot.width / _NARROWEST_PANEL)) if plot.width else 3
        columns = math.ceil(len(charts) / math.ceil(len(charts) / fitting))
    columns = min(columns, len(charts))
    width = plot.width or (_ONE_PANEL if len(charts) == 1 else _COLUMN * columns)
    settings = theme.settings_for(plot, width / columns, text_of(charts) + title)
    with theme.applied(settings):
        figure = _Layout(charts, columns, width).draw(title, "axes.prop_cycle" in settings)
    figure.settings = settings
    return figure


def _groups(charts: Sequence[Chart], key: Callable[[Chart], Hashable]) -> list[list[int]]:
    """Return for each chart the numbers of all those that it shares an axis with."""
    if not charts[0].plot.share_axes:
        return [[number] for number in range(len(charts))]
    return [[number for number, other in enumerate(charts) if key(other) == key(chart)] for chart in charts]


class _Layout:
    def __init__(self, charts: Sequence[Chart], columns: int, width: float) -> None:
        self.charts, self.columns, self.width = charts, columns, width
        self.rows = math.ceil(len(charts) / columns)
        self.em = mpl.rcParams["font.size"] / 72
        self.panel_width = width / columns
        # A panel is about two thirds as high as wide; stacked ones are flatter, to fit a page.
        shaped = (0.66 if self.rows == 1 else 0.58) * min(self.panel_width, _ONE_PANEL)
        self.panel_height = charts[0].plot.height or max(shaped, 3 * _AXIS_ROOM * self.em)
        self.text = TextLayout(any(chart.plot.math for chart in charts))
        self.x_groups = _groups(charts, lambda c: (c.x_label, c.categories, c.plot.x_scale, c.plot.x_limits))
        self.y_groups = _groups(charts, lambda c: (c.y_label, c.plot.y_scale, c.plot.y_limits))
        self.x = [x_axis([charts[number] for number in group]) for group in self.x_groups]
        self.y = [
            y_axis([charts[n] for n in group], self.x[group[0]] if group == self.x_groups[group[0]] else None)
            for group in self.y_groups
        ]

    def draw(self, title: str, style_has_colours: bool) -> StyledFigure:
        figure = StyledFigure(figsize=(self.width, self.rows * self.panel_height), dpi=200)
        FigureCanvasAgg(figure)
        palette = mpl.rcParams["axes.prop_cycle"].by_key().get("color", ()) if style_has_colours else ()
        looks = styles([curve for chart in self.charts for curve in chart.curves], palette)
        grid = figure.add_gridspec(self.rows, self.columns)
        extra_lines = 0
        for number, chart in enumerate(self.charts):
            shared = {
                name: figure.axes[groups[number][0]]
                for name, groups in (("sharex", self.x_groups), ("sharey", self.y_groups))
                if groups[number][0] < number
            }
            axes = figure.add_subplot(grid[divmod(number, self.columns)], **shared)
            self._scale(axes, number)
            draw_curves(axes, chart, looks, self.y[number])
            extra_lines = max(extra_lines, self._label(axes, number))
        below = self._add_legend(figure, looks)
        above = 0.0
        if title:
            size = mpl.rcParams["axes.titlesize"]
            wrapped = self.text.wrap(title, size, self.width - 2 * _PAD)
            text = figure.suptitle(wrapped, size=size, parse_math=self.text.math)
            above = text.get_window_extent().height / figure.dpi + 2 * _PAD
        _without_ligatures(figure)
        height = above + below + self.rows * (self.panel_height + 1.2 * self.em * extra_lines)
        figure.set_size_inches(self.width, height)
        # Once, and not at every saving, where it would double the time.
        ConstrainedLayoutEngine(
            h_pad=_PAD, w_pad=_PAD, rect=(0, below / height, 1, 1 - below / height)
        ).execute(figure)
        return figure

    def _scale(self, axes: Any, number: int) -> None:
        chart, x, y = self.charts[number], self.x[number], self.y[number]
        axes.set(
            xscale="log" if x.scale == "log" else "linear", yscale="log" if y.scale == "log" else "linear"
        )
        axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high))
        across, up = (side / self.em - _AXIS_ROOM for side in (self.panel_width, self.panel_height))
        as_maths = self.text.math or self.charts[0].plot.style is not None
        set_ticks(axes.yaxis, y, room=up / 1.7, decimals=False, as_maths=as_maths)
        if chart.x_kind == "category":
            self._name_categories(axes, chart.categories, across * self.em / len(chart.categories))
        else:
            set_ticks(
                axes.xaxis, x, room=across / _label_room(x), decimals=chart.x_is_share, as_maths=as_maths
            )

    def _name_categories(self, axes: Any, names: Sequence[str], room: float) -> None:
        size = mpl.rcParams["xtick.labelsize"]
        upright = all(self.text.width(name, size) < 0.95 * room for name in names)
        labels = [self.text.wrap(name, size, max(room, 10 * self.em)) for name in names]
        slant = {} if upright else {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(len(names)), labels, parse_math=self.text.math, **slant)
        axes.tick_params(axis="x", length=0)

    def _label(self, axes: Any, number: int) -> int:
        """Name a panel, and its axes unless a neighbour does. Return how many lines more than usual that took."""
        chart, y = self.charts[number], self.y[number]
        across = self.panel_width - (_AXIS_ROOM + 1) * self.em
        title = chart.title if chart.plot.show_title else ""
        if len(self.charts) > 1:
            title = f"({chr(ord('a') + number) if len(self.charts) <= 26 else number + 1}) {title}".strip()
        title_size, label_size = mpl.rcParams["axes.titlesize"], mpl.rcParams["axes.labelsize"]
        texts = [(axes.set_title, title, title_size, across)]
        if number + self.columns in self.x_groups[number]:
            axes.tick_params(labelbottom=False)
        else:
            texts.append((axes.set_xlabel, chart.x_label, label_size, across))
        if number % self.columns and number - 1 in self.y_groups[number]:
            axes.tick_params(labelleft=False)
        else:
            label = chart.y_label + " (dB)" * (y.scale == "db" and "dB" not in chart.y_label)
            texts.append((axes.set_ylabel, label, label_size, self.panel_height - 4 * self.em))
        extra = 0
        for put, text, size, room in texts:
            wrapped = self.text.wrap(text, size, room)
            put(wrapped, parse_math=self.text.math)
            extra += wrapped.count("\n") * (put != axes.set_ylabel)
        return extra

    def _add_legend(self, figure: Figure, looks: dict[str, Style]) -> float:
        """Put the legend and the notes at the foot of the figure, and return their height."""
        room, foot = self.width - 2 * _PAD, _PAD
        if self.charts[0].plot.note and (sentences := notes(list(zip(self.charts, self.y, strict=True)))):
            size = 0.88 * mpl.rcParams["font.size"]
            if self.text.width(note := " ".join(sentences), size) > room:
                note = "\n".join(self.text.wrap(sentence, size, room) for sentence in sentences)
            where: dict[str, Any] = {"transform": figure.dpi_scale_trans, "ha": "center", "va": "bottom"}
            text = figure.text(self.width / 2, foot, note, size=size, **where)
            foot += text.get_window_extent().height / figure.dpi + _PAD
        handles: dict[str, Line2D] = {}
        for chart in self.charts:
            for curve in chart.curves:
                handles.setdefault(
                    curve.legend, Line2D([], [], **line_style(chart, curve, looks[curve.legend]))
                )
        size = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()
        only_markers = all(handle.get_linestyle() == "None" for handle in handles.values())
        sample = 1 if only_markers else mpl.rcParams["legend.handlelength"]
        before = (sample + mpl.rcParams["legend.handletextpad"]) * size / 72
        gap = mpl.rcParams["legend.columnspacing"] * size / 72
        labels = [self.text.wrap(name, size, room - before - gap) for name in handles]
        widths = [before + self.text.width(label, size) + gap for label in labels]
        legend = figure.legend(
            handles.values(),
            ["-"] * len(labels),
            loc="lower center",
            bbox_to_anchor=(self.width / 2, foot),
            bbox_transform=figure.dpi_scale_trans,
            ncols=_legend_columns(widths, room + gap / 2),
            handlelength=sample,
            borderaxespad=0,
            borderpad=0.2,
        )
        # Set afterwards: matplotlib leaves out a label that starts with an underscore.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=self.text.math)
        return foot + legend.get_window_extent().height / figure.dpi + _PAD


def _without_ligatures(figure: Figure) -> None:
    """From matplotlib 3.11 on, one "fi" makes a PDF embed its font twice, at twice the cost."""
    texts = [*figure.texts, *figure.legends[0].get_texts()]
    texts += [text for axes in figure.axes for text in (axes.title, axes.xaxis.label, axes.yaxis.label)]
    for text in texts:
        if hasattr(text, "set_fontfeatures"):
            text.set_fontfeatures(["-liga"])


def _label_room(x: Axis) -> float:
    """Return the ems that one label of an x axis needs, with the gap to the next."""
    return 3.2 if x.scale == "log" else 2 + 0.62 * max(3, len(f"{max(x.high, -x.low):,.0f}"))


def _legend_columns(widths: Sequence[float], room: float) -> int:
    """Return the fewest columns that give the fewest lines within the room."""
    for lines in range(1, len(widths)):
        columns = math.ceil(len(widths) / lines)
        # matplotlib fills the columns in turn, the longer ones first.
        short, longer = divmod(len(widths), columns)
        starts = [column * short + min(column, longer) for column in range(columns + 1)]
        if sum(max(widths[starts[column] : starts[column + 1]]) for column in range(columns)) <= room:
            return columns
    return 1
