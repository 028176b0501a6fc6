import dataclasses
import itertools
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from censorctl.estimators import estimator_names
from censorctl.experiment.errors import InputError
from censorctl.report.figures.chart import chart_of
from censorctl.report.figures.figure import draw, draw_overlay, draw_panels, figure_warnings, images, render
from censorctl.report.figures.style import styles
from censorctl.report.restyling import restyled

SERIES = (np.array([[1.0, 0.1], [1.2, 0.2], [0.8, 0.3]]), (0.18, 0.45))


def looks(result):
    return list(styles(chart_of(result, "").curves).values())


def test_points_lie_at_the_realised_keep_on_labelled_log_axes(make_result):
    [plot] = draw(make_result({"ac-rls": SERIES})).axes
    np.testing.assert_allclose(plot.lines[0].get_xydata(), [[0.18, 1.0], [0.45, 0.2]])
    assert (plot.get_xscale(), plot.get_yscale(), plot.get_ylabel()) == ("log", "log", "Relative MSE")
    assert "kept" in plot.get_xlabel()
    # Student's t for 3 runs is 4.303.
    assert plot.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        np.exp(4.303 * 0.2 / 3**0.5), rel=1e-3
    )


@pytest.mark.parametrize(
    "labels", [["a"], [f"series {n}" for n in range(30)], ["long words " * 18, "b", "c"]]
)
def test_the_legend_hides_nothing_and_nothing_is_cut_off(make_result, labels):
    figure = draw(make_result(dict.fromkeys(labels, SERIES), title="A long title " * 12))
    FigureCanvasAgg(figure).draw()
    legend, plot = figure.legends[0].get_window_extent(), figure.axes[0].get_tightbbox()
    assert not legend.overlaps(plot)
    assert all(figure.bbox.contains(*corner) for box in (legend, plot) for corner in box.corners())


def test_labels_stay_text(make_result):
    labels = ["_hidden", "$\\frac{$ and $x$", "<b>&", "=1+1", "数据 Привет"]
    result = make_result(dict.fromkeys(labels, SERIES), title="$5 or $6")
    images = render(result, ["svg", "png", "pdf"])
    assert {*labels, "$5 or $6"} <= set(ElementTree.fromstring(images["svg"]).itertext())
    assert images == render(result, ["svg", "png", "pdf"])


def test_values_that_a_log_axis_cannot_show_get_a_linear_one(make_result):
    [plot] = draw(make_result({"a": (np.zeros((1, 2)), (0.1, 0.4))})).axes
    assert plot.get_yscale() == "linear"


def test_an_algorithm_looks_the_same_everywhere_and_unlike_any_other(make_result):
    names = estimator_names()
    together = looks(make_result(dict.fromkeys(names, SERIES)))
    alone = [looks(make_result({"other": SERIES}, names=[name]))[0] for name in names]
    assert [style[1:] for style in together] == [style[1:] for style in alone]
    assert together[0] == alone[0]
    assert len({(style.marker, style.dashes) for style in together}) == len(names)


def test_variants_of_an_algorithm_share_only_its_marker(make_result):
    variants = looks(make_result(dict.fromkeys("abcd", SERIES), names=["sa-mle"] * 4))
    assert [len(set(part)) for part in zip(*variants, strict=True)][:3] == [4, 1, 4]


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def note_of(figure):
    return " ".join(figure.texts[0].get_text().split())


def test_the_legend_has_the_papers_names_unless_a_label_or_other_words_are_given(make_result):
    result = make_result(
        dict.fromkeys(["sa-mle2", "ls", "b"], SERIES),
        names=["sa-mle2", "ls", "ac-lms"],
        algorithms=["sa-mle2", {"name": "ls", "label": "ls"}, {"name": "ac-lms", "label": "b", "tau": 1.5}],
        plot={"legend": {"b": "τ = <tau>, <censored> <gone>", "c": "C"}},
    )
    figure = draw(result)
    assert legend_of(figure) == ["Second-order SA-MLE", "ls", "τ = 1.5, 55% <gone>"]
    assert note_of(figure) == "Bands: 95% confidence interval of the mean of 3 runs."
    assert "no series is labelled 'c'" in figure_warnings(result)[0]


def test_series_that_would_read_alike_stay_apart(make_result):
    result = make_result(dict.fromkeys(["ls", "Full LS"], SERIES), names=["ls", "ls"])
    assert legend_of(draw(result)) == ["Full LS (ls)", "Full LS"]


def test_a_column_wide_figure_has_that_width_and_shows_all_its_text(make_result):
    result = make_result(dict.fromkeys(["long words " * 8, "b"], SERIES), title="A long title " * 6)
    figure = draw(result, width=3.5, font_size=9, y_label="A long label " * 4)
    assert {text.get_fontsize() for text in (*figure.legends[0].get_texts(), figure.axes[0].title)} == {9}
    drawn = figure.get_tightbbox()
    assert all(figure.bbox_inches.contains(*corner) for corner in drawn.corners())
    pdf = images(figure, ["pdf"])["pdf"]
    assert b"/MediaBox [ 0 0 252 " in pdf
    assert b"/Type3" not in pdf


def test_decibels_and_limits(make_result):
    [plot] = draw(make_result({"a": SERIES}), y_scale="db", y_limits=[-20, 5], x_limits=[0.1, None]).axes
    np.testing.assert_allclose(plot.lines[0].get_ydata(), [0, -6.9897], atol=1e-4)
    assert (plot.get_ylabel(), plot.get_ylim(), plot.get_xlim()[0]) == ("Relative MSE (dB)", (-20, 5), 0.1)


def test_a_bar_that_runs_off_a_log_axis_has_no_cap_there(make_result):
    # Means of 2 and 2, standard deviations of 1 and 3.
    values = np.array([[1.0, 2 - 3**0.5], [2.0, 2 - 3**0.5], [3.0, 2 + 2 * 3**0.5]])
    figure = draw(make_result({"a": (values, (0.1, 0.4))}), spread="std")
    [plot] = figure.axes
    [caps] = (line for line in plot.lines if line.get_gid() == "caps")
    np.testing.assert_allclose(caps.get_xydata(), [[0.1, 1], [0.1, 3], [0.4, 5]])
    assert plot.collections[0].get_segments()[1][0, 1] == plot.get_ylim()[0]
    assert note_of(figure) == "Bars: one standard deviation over 3 runs. A bar with no cap runs off the axis."


def test_log_ticks_are_powers_of_ten_but_for_shares_of_rows(make_result):
    for scale, wanted in ((1, ["10⁻¹", "10⁰"]), (1e-6, ["10⁻⁷", "10⁻⁶"])):
        values = scale * np.array([[2.0, 0.09]])
        [plot] = draw(make_result({"a": (values, (0.1, 0.5))})).axes
        assert [text.get_text() for text in plot.get_yticklabels()] == wanted
        assert [text.get_text() for text in plot.get_xticklabels()] == ["0.1", "0.2", "0.5"]


def test_categories_put_series_side_by_side_and_mark_what_cannot_be_shown(make_result, diverging):
    series = {"a": (np.ones((3, 2)), (1, 1)), "b": (np.tile([0, 1e9], (3, 1)), (1, 1))}
    result = make_result(series, x=("bike", "wine"), sweep={"data.generator": ["bike", "wine"]})
    figure = draw(diverging(result, [], [0, 1, 2]), y_limits=[1e-3, 1e3])
    [plot] = figure.axes
    assert plot.get_yscale() == "log"
    point, cross, _, below, above = (line.get_xydata()[0] for line in plot.lines)
    np.testing.assert_allclose([point, cross, below, above], [[-0.2, 1], [0.8, 0.96], [0.2, 0], [1.2, 1]])
    assert (
        note_of(figure) == "Arrows: beyond the axis. Crosses at the top: diverged runs, left out of the mean."
    )


def test_panels_share_a_legend_and_the_axes_that_agree(make_result):
    small, large = (make_result({"ls": (scale * SERIES[0], SERIES[1])}) for scale in (1e-3, 1))
    other = make_result({"ls": SERIES, "b": SERIES}, metric="mse")
    figure = draw_panels([small, large, other], ["S", "L", "O"])
    first, second, third = figure.axes
    assert [plot.get_title() for plot in figure.axes] == ["(a) S", "(b) L", "(c) O"]
    assert legend_of(figure) == ["Full LS", "b"]
    assert first.get_ylim() == second.get_ylim() != third.get_ylim()
    assert first.get_ylim()[0] < 2e-4 < 1 < first.get_ylim()[1]
    assert [plot.get_ylabel() for plot in figure.axes] == ["Relative MSE", "", "MSE"]
    apart = draw_panels([restyled(small, {"share_axes": False}), large]).axes
    assert apart[0].get_ylim()[1] < apart[1].get_ylim()[0]


def test_an_overlay_tells_results_apart_and_refuses_unlike_axes(make_result):
    results = [make_result(dict.fromkeys(["ls", "b"], SERIES), name=name) for name in ("one", "two")]
    figure = draw_overlay(results)
    assert legend_of(figure) == ["Full LS: one", "b: one", "Full LS: two", "b: two"]
    first, _, again, _ = figure.axes[0].lines
    assert (first.get_color(), first.get_linestyle()) == (again.get_color(), "-")
    assert again.get_linestyle() == "--"
    with pytest.raises(InputError, match="y is 'Relative MSE' in one and 'MSE' in the other"):
        draw_overlay([results[0], make_result({"b": SERIES}, metric="mse")])


def test_maths_is_set_only_in_the_result_that_asks_for_it(make_result):
    asked, plain = make_result({r"$\mu$": SERIES}, plot={"math": True}), make_result({"$5 or $6": SERIES})
    svg = images(draw_panels([asked, plain]), ["svg"])["svg"]
    texts = {text.strip() for text in ElementTree.fromstring(svg).itertext()}
    assert {"μ", "$5 or $6"} <= texts
    with pytest.raises(InputError, match="cannot set this as maths"):
        draw(make_result({r"$\nosuch$": SERIES}), math=True)


def test_a_style_applies_but_the_users_settings_do_not(make_result, tmp_path):
    style = tmp_path / "mine.mplstyle"
    style.write_text(
        "font.family: serif\nfont.size: 7\naxes.prop_cycle: cycler(color=['r'])\ntext.usetex: True\n"
    )
    with mpl.rc_context({"lines.linewidth": 9}):
        [plot] = draw(make_result({"a": SERIES}), style=str(style)).axes
        assert mpl.rcParams["lines.linewidth"] == 9
    label, line = plot.xaxis.label, plot.lines[0]
    assert (label.get_family()[0], label.get_fontsize(), label.get_usetex()) == ("serif", 7, False)
    assert (line.get_color(), line.get_linewidth() < 2) == ("r", True)


def test_several_metrics_get_a_panel_each_under_one_title(make_result):
    first = make_result(
        {"a": SERIES}, metric=["mse", "censoring_ratio"], title="Both", plot={"y_scale": "db"}
    )
    figure = draw(dataclasses.replace(first, other_values=(first.value / 2,)))
    assert figure.get_suptitle() == "Both"
    assert [" ".join(plot.get_ylabel().split()) for plot in figure.axes] == [
        "MSE (dB)",
        "Fraction of rows censored",
    ]
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), [0.5, 0.1])


def test_on_an_axis_of_words_each_point_says_how_many_rows_it_kept(make_result):
    sets = {"x": ("u", "v"), "sweep": {"data.generator": ["u", "v"]}}
    figure = draw(make_result({"a": SERIES, "b": (SERIES[0], (0.07, 1))}, **sets))
    [top] = figure.axes[0].child_axes
    labels = sorted(zip(top.get_xticks(), (label.get_text() for label in top.get_xticklabels()), strict=True))
    assert [text for _, text in labels] == ["18%", "7%", "45%", "100%"]
    assert "share of rows really kept" in note_of(figure)
    assert not draw(make_result({"a": (SERIES[0], (1, 1))}, **sets)).axes[0].child_axes


def test_no_two_methods_share_a_colour(make_result):
    for names in [*itertools.combinations(estimator_names(), 2), estimator_names()[:8]]:
        assert len({style.colour for style in looks(make_result(dict.fromkeys(names, SERIES)))}) == len(names)


def test_quantiles_stay_on_a_log_axis_where_a_deviation_would_not(make_result):
    runs = np.tile([[1.0], [2], [3], [4], [5], [6], [7], [8], [9], [10], [1000]], 2)
    figure = draw(make_result({"a": (runs, (0.1, 0.4))}), spread="quantiles")
    [plot] = figure.axes
    assert set(plot.collections[0].get_paths()[0].vertices[:, 1]) == {2, 10}
    assert plot.get_ylim()[0] < 2
    assert plot.get_ylim()[1] > plot.lines[0].get_ydata()[0] == pytest.approx(1055 / 11)
    assert note_of(figure) == "Bands: the 10% to 90% quantiles of 11 runs."


def test_the_note_can_be_left_out(make_result):
    assert not draw(make_result({"a": SERIES}), note=False).texts


def test_any_metric_can_be_the_x_axis(make_result):
    result = make_result({"a": SERIES}, metric=["mse", "excess_mse", "relative_mse"])
    result = dataclasses.replace(result, other_values=(3 * result.value, 5 * result.value))
    panels = draw(result, x="excess_mse").axes
    assert [(panel.get_xlabel(), panel.get_ylabel()) for panel in panels] == [
        ("Excess MSE", "MSE"),
        ("Excess MSE", "Relative MSE"),
    ]
    np.testing.assert_allclose(panels[0].lines[0].get_xydata(), [[0.6, 0.2], [3, 1]])
    [only] = draw_panels([restyled(result, {"x": "excess_mse"})], metric="relative_mse").axes
    np.testing.assert_allclose(only.lines[0].get_xydata(), [[0.6, 1], [3, 5]])
    with pytest.raises(InputError, match=r"plot\.x: made has no metric 'regret'"):
        draw(result, x="regret")


def test_a_font_that_is_not_truetype_is_not_embedded_as_one(make_result, tmp_path, monkeypatch):
    from fontTools.fontBuilder import FontBuilder
    from fontTools.pens.t2CharStringPen import T2CharStringPen
    from matplotlib.font_manager import fontManager

    pen, font, names = T2CharStringPen(600, None), FontBuilder(1000, isTTF=False), [".notdef", "mark"]
    pen.moveTo((0, 0))
    pen.lineTo((500, 0))
    pen.lineTo((500, 500))
    pen.closePath()
    font.setupGlyphOrder(names)
    font.setupCharacterMap({ord("数"): "mark"})
    font.setupCFF("ASans", {}, dict.fromkeys(names, pen.getCharString()), {})
    font.setupHorizontalMetrics(dict.fromkeys(names, (600, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "A A Sans", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "cff.otf")
    monkeypatch.setattr(fontManager, "ttflist", list(fontManager.ttflist))
    fontManager.addfont(tmp_path / "cff.otf")
    drawn = render(make_result({"a": SERIES}, title="数"), ["pdf", "svg"])
    assert b"/FontFile" not in drawn["pdf"]
    assert b"/Type3" not in drawn["pdf"]
    assert "数" in set(ElementTree.fromstring(drawn["svg"]).itertext())
    assert b"/FontFile2" in render(make_result({"a": SERIES}), ["pdf"])["pdf"]


def test_the_band_of_a_share_stays_between_0_and_1(make_result):
    runs = np.array([[0.0, 1.0], [0.0, 1.0], [0.3, 0.7]])
    [plot] = draw(make_result({"a": (runs, (0.1, 0.4))}, metric="update_rate")).axes
    heights = plot.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (0, 1)


def test_a_curve_that_turns_back_has_bars(make_result):
    result = make_result(
        {"a": ([[1, 2, 3], [2, 3, 4]], (1, 1, 1))}, x=(1, 2, 3), metric=["mse", "excess_mse"], sweep=None
    )
    result = dataclasses.replace(result, other_values=(result.value[:, :, [0, 2, 1]],))
    assert note_of(draw(result, x="excess_mse")).startswith("Bars")


def test_a_limit_lies_at_its_target_on_an_axis_of_update_rate(make_result):
    result = make_result({"a": SERIES, "limit": (SERIES[0], (0.1, 0.4))}, metric=["mse", "update_rate"])
    rates = np.stack([np.tile([0.2, 0.5], (3, 1)), np.full((3, 2), np.nan)], axis=1)
    series = (result.series[0], result.series[1]._replace(overlay=True, of=0))
    [plot] = draw(dataclasses.replace(result, series=series, other_values=(rates,)), x="update_rate").axes
    np.testing.assert_allclose(
        [line.get_xdata() for line in plot.lines if len(line.get_xdata())], [[0.2, 0.5], [0.1, 0.4]]
    )
