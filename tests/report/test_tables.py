import dataclasses

import numpy as np
import pytest

from censorctl.experiment.errors import InputError
from censorctl.report.tables.contents import ranking, summary_table
from censorctl.report.tables.markup import latex, latex_text, markdown

# Means of 2 and 0.0002, standard deviations of 1 and 0.0001, and so standard errors of 0.577 times those.
SERIES = (np.array([[1.0, 1e-4], [2.0, 2e-4], [3.0, 3e-4]]), (0.18, 0.45))


def cells(table):
    lines = [line for line in markdown(table).splitlines() if line.startswith("|") and "---" not in line]
    return [[cell.strip() for cell in line[2:-2].split(" | ")] for line in lines]


def test_a_cell_has_the_mean_its_error_and_the_realised_keep(make_result):
    result = make_result({"ac-rls": SERIES})
    assert cells(summary_table([result])) == [
        ["Method", "target keep = 0.1", "target keep = 0.4"],
        ["AC-RLS", "2.00 ± 0.58 (18%)", "(2.00 ± 0.58)×10⁻⁴ (45%)"],
    ]
    assert cells(summary_table([result], ["0.1"], "std"))[1] == ["AC-RLS", "2.0 ± 1.0 (18%)"]
    text = latex(summary_table([result]))
    assert r"AC-RLS & $2.00 \pm 0.58$ (18\%) & $(2.00 \pm 0.58) \times 10^{-4}$ (45\%) \\" in text
    assert r"Relative MSE: mean $\pm$ standard error over 3 runs" in text
    with pytest.raises(InputError, match=r"--at 0\.3: made has no such point"):
        summary_table([result], ["0.3"])


def test_decibels(make_result):
    # 10 log10(2) = 3.01, and 4.343 * 0.577 / 2 = 1.25.
    result = make_result({"a": SERIES, "b": (np.zeros((3, 2)), (1, 1))}, plot={"y_scale": "db"})
    assert [row[1] for row in cells(summary_table([result]))[1:]] == ["3.0 ± 1.3 (18%)", "no dB for 0 (100%)"]


def test_labels_are_escaped_and_maths_is_left_only_when_asked_for(make_result):
    series = {r"[a] $\mu_1$ & 5% <b>|τ": SERIES}
    plain, maths = (summary_table([make_result(series, plot={"math": math})]) for math in (False, True))
    tail = r" \& 5\% \textless{}b\textgreater{}\textbar{}$\tau$ &"
    assert r"{[}a{]} \$\textbackslash{}mu\_1\$" + tail in latex(plain)
    assert r"{[}a{]} $\mu_1$" + tail in latex(maths)
    assert cells(plain)[1][0] == r"\[a\] \$\\mu\_1\$ &amp; 5% &lt;b&gt;\|τ"
    assert latex_text("a--b λΣς") == r"a-{}-b $\lambda$$\Sigma$$\sigma$"


def test_diverged_runs_are_counted_and_tuned_values_given(make_result, diverging):
    tuned = [{"series": 0, "x": 0.1, "parameters": {"step": 0.01}, "at_edge": ["step"]}]
    result = dataclasses.replace(diverging(make_result({"a": SERIES}), [2], [0, 1, 2]), meta={"tuned": tuned})
    assert cells(summary_table([result]))[1:] == [
        ["a", "1.50 ± 0.50 (18%, 1 diverged)", "diverged"],
        ["a: tuned step", "0.01 (end of list)", ""],
    ]


def test_many_points_run_down_the_page(make_result):
    result = make_result({"a": (np.ones((2, 4)), [0.5] * 4)}, x=(1, 2, 3, 4), sweep={"sigma": [1, 2, 3, 4]})
    assert cells(summary_table([result])) == [
        ["", "a"],
        *([f"sigma = {sigma}", "1.00"] for sigma in range(1, 5)),
        ["Rows kept", "50%"],
    ]


def test_a_ranking_goes_by_ranks_and_puts_a_diverged_method_last(make_result, diverging):
    sets = ("u", "v", "w")
    errors = {"lucky": [1e-30, 5, 5], "steady": [2, 2, 2], "shaky": [3, 2, 1]}
    series = {name: (np.tile(values, (3, 1)), [0.07, 0.1, 0.23]) for name, values in errors.items()}
    result = make_result(series, x=sets, sweep={"data.generator": list(sets)})
    assert cells(ranking(diverging(result, [], [], [0], series=2))) == [
        ["Method", "Mean rank", "u", "v", "w"],
        ["steady", "1.5", "2 (7%)", "**2 (10%)**", "**2 (23%)**"],
        ["lucky", "2.0", "**1e-30 (7%)**", "5 (10%)", "5 (23%)"],
        ["shaky", "2.5", "3 (7%)", "**2 (10%)**", "diverged"],
    ]
