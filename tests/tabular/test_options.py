"""No option of `fit` is accepted and then lost: it changes the outcome, or a message names it."""

import json
import re
from contextlib import nullcontext
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import censorctl
from censorctl.cli import main
from censorctl.cli.fit import command
from censorctl.tabular.rows import opening

# For each option: its words, then those of any option that it needs.
OPTIONS = {
    "--features": ("--features a,b", ""),
    "--exclude": ("--exclude b", ""),
    "--categorical": ("--categorical k", ""),
    "--no-intercept": ("--no-intercept", ""),
    "--weights": ("--weights w", ""),
    "--weight-kind": ("--weight-kind frequency", "--weights w"),
    "--weight-kind sampling": ("--weight-kind sampling", "--weights w"),
    "--se": ("--se hc1", ""),
    "--cluster": ("--cluster firm", ""),
    "--keep": ("--keep 0.4", ""),
    "--algorithm": ("--algorithm rls", ""),
    "--tau": ("--tau 1", "--algorithm ac-rls"),
    "--sigma": ("--sigma 3", ""),
    "--seed": ("--seed 5", ""),
    "--param": ("--param ridge=50", ""),
    "--param tau_outlier": ("--param tau_outlier=1.3", "--keep 0.4"),
    "--param forgetting": ("--param forgetting=0.98", "--keep 0.4"),
    "--left": ("--left -0.5", ""),
    "--right": ("--right 2", ""),
    "--lower": ("--lower low --upper high", ""),
    "--censored": ("--censored flag", ""),
    "--censored-side": ("--censored-side right", "--censored flag"),
    "--measured": ("--measured U", "--censored flag"),
    "--jobs": ("--jobs 2", ""),
    "--scheduler": ("--scheduler stand-in", ""),
    "--save-kept": ("--save-kept kept.csv", ""),
    "--out": ("--out out.json", ""),
    "--na": ("--na 7", ""),
    "--skip-lines": ("--skip-lines 5", ""),
    "--derive": ("--derive square=b*b", ""),
    "--where": ("--where c<1", ""),
}
# These only overrule what the reader detects, before any other option acts. Its own tests cover them.
OF_LAYOUT = {"--not-na", "--delimiter", "--decimal", "--encoding", "--header", "--use-lines", "--sheet"}
SHORT = "2.csv 3.csv"
NUMBERS = "coefficients", "standard_errors", "sigma"
OF_ONE_RUN = "--jobs", "--scheduler", "--save-kept", "--out", "--skip-lines"


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """Return a function from options to the exit status, the messages, and all that the fit did."""
    folder, rng, known = tmp_path_factory.mktemp("options"), np.random.default_rng(0), {}
    a, b, c, noise = rng.normal(size=(4, 420))
    y = 1 + a + b / 2 + noise
    columns = {"a": np.where(np.arange(420) % 50, a, 7), "b": b, "c": c, "k": rng.integers(3, size=420)}
    columns |= {
        "firm": [f"f{i % 35}" for i in range(420)],
        "flag": rng.choice(["no", "no", "no", "yes", "U"], 420),
    }
    frame = pl.DataFrame(columns | {"w": rng.integers(1, 4, 420), "y": y})
    frame = frame.with_columns(low=np.floor(y), high=np.ceil(y))
    for name, rows in {"1": frame[:300], "2": frame[300:360], "3": frame[360:], "4": frame[300:]}.items():
        rows.write_csv(folder / f"{name}.csv")
        rows.write_parquet(folder / f"{name}.parquet")

    def run(*options, files="1.csv 2.csv 3.csv"):
        words = " ".join(dict.fromkeys(filter(None, options)))
        if (files, words) in known and "m.json" not in words:
            return known[files, words]
        columns = (
            "" if "--resume" in words else "--exclude low,high" if "--lower" not in words else "--exclude y"
        )
        target = "--target y" * ("--lower" not in words and "--resume" not in words)
        used = []

        def workers(function, arguments):
            used.append("workers")
            yield from (function(*each) for each in arguments)

        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            patch.setattr(opening, "local_workers", lambda *_: workers)
            patch.setattr(opening, "cluster_workers", lambda *_: nullcontext(workers))
            line = f"fit {files} {target} {columns} {words} --json"
            line = (
                line if "--skip-lines" in line else re.sub(r"(\d)\.csv", r"\1.parquet", line)
            )  # It is quicker.
            done = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        for path in (folder / "kept.csv", folder / "out.json"):
            used += [path.name] * path.exists()
            path.unlink(missing_ok=True)
        result = json.loads(done.stdout or "{}")
        keys = *NUMBERS, "algorithm"
        known[files, words] = (
            done.exit_code,
            done.stderr,
            {key: result.get(key) for key in keys} | {"used": set(used)},
        )
        return known[files, words]

    return run


def is_named(option, messages):
    flag, *rest = OPTIONS.get(option, (option,))[0].split()
    name = rest[0].partition("=")[0] if flag == "--param" else flag.removeprefix("--").removeprefix("no-")
    return any(
        form in messages
        for form in (flag, f"setting for {name}.", f"parameter {name}", f"parameter '{name}'")
    )


def differ(first, second):
    close = {key: value and pytest.approx(value, 1e-7) for key, value in second.items() if key in NUMBERS}
    return first != second | close


def test_the_list_holds_every_option():
    tried = {word for words, _ in OPTIONS.values() for word in words.split()}
    assert {option.opts[0] for option in command.params} - tried - OF_LAYOUT == {
        "files",
        "--target",
        "--resume",
        "--json",
    }


@pytest.mark.parametrize("first", OPTIONS)
def test_in_every_pair_each_option_takes_effect_or_is_named(outcome, first):
    lost = []
    for pair in (pair for pair in combinations(OPTIONS, 2) if pair[0] == first):
        words, needed = zip(*(OPTIONS[option] for option in pair), strict=True)
        files = SHORT if {"--jobs", "--scheduler"} & set(pair) else "4.csv"  # One file is quicker.
        status, messages, both = outcome(*needed, *words, files=files)
        if status:
            named = [*pair, *(need.split()[0] for need in needed if need)]
            assert status == 2
            assert any(is_named(option, messages.splitlines()[-1]) for option in named), (
                pair,
                messages,
            )
            continue
        for option, own, other in zip(pair, words, reversed(words), strict=True):
            if (
                own not in needed
                and not differ(both, outcome(*needed, other, files=files)[2])
                and not is_named(option, messages)
            ):
                lost.append((option, other))
    # --features says what is used, so it leaves --derive's column out. Clustered errors have the factor of HC1.
    assert set(lost) <= {("--derive", "--features a,b"), ("--se", "--cluster firm")}


@pytest.mark.parametrize("option", OPTIONS)
def test_an_option_given_with_resume_takes_effect_or_is_named(outcome, option):
    words, needed = OPTIONS[option]
    if outcome(needed, "--out m.json", files="1.csv")[0]:  # What it needs is no fit alone.
        outcome(needed, words.replace("1", "2"), "--out m.json", files="1.csv")
    plain = outcome("--resume m.json", files=SHORT)
    status, messages, result = outcome("--resume m.json", words, files=SHORT)
    if plain[0]:
        assert (status, "--resume" in messages) == (2, True)
    else:
        assert is_named(option, messages) or (status == 0 and differ(result, plain[2]))


@pytest.mark.parametrize("option", [option for option in OPTIONS if option not in OF_ONE_RUN])
def test_a_models_option_lasts_when_it_is_resumed_or_resuming_is_refused(outcome, option):
    words = [*OPTIONS[option], "--sigma 3" * (option == "--tau")]
    assert outcome(*words, "--out m.json", files="1.csv")[0] == 0
    for repeated in ([], words):
        status, messages, result = outcome("--resume m.json", *repeated, files=SHORT)
        if status:
            assert "--resume" in messages
            assert "Fit both files together" in messages
        else:
            assert not differ(result, outcome(*words)[2])


@pytest.mark.parametrize(
    "option", [each for each in command.params[1:] if not each.is_flag], ids=lambda each: each.name
)
def test_an_option_given_twice_adds_up_or_is_refused(outcome, option):
    flag = option.opts[0]
    if not option.multiple:
        first, second = getattr(option.type, "choices", ["1", "2"])[:2]
        status, messages, _ = outcome(f"{flag} {first} {flag} {second}")
        assert (status, flag in messages) == (2, True)
    elif flag not in OF_LAYOUT:
        values = {
            "--categorical": ("k", "w"),
            "--param": ("ridge=50", "forgetting=0.98"),
            "--measured": ("U", "yes"),
            "--na": ("7", "2"),
            "--skip-lines": ("5", "6"),
            "--derive": ("p=a*b", "q=b*b"),
            "--where": ("a<1", "b<1"),
        }.get(flag, ("a", "b"))
        needed = {"--param": "--algorithm rls", "--measured": "--censored flag"}.get(flag, "")
        words = [f"{flag} {value}" for value in values]
        status, _, both = outcome(needed, *words)
        assert status == 0
        assert all(differ(both, outcome(needed, one)[2]) for one in words)


def test_a_clustered_model_goes_on_only_if_classical_errors_are_asked_for(outcome):
    outcome("--cluster firm --out m.json", files="1.csv")
    assert "--cluster firm" in outcome("--resume m.json", files=SHORT)[1]
    assert not differ(outcome("--resume m.json --se classical", files=SHORT)[2], outcome()[2])


def test_keep_leaves_hubers_loss_in_place():
    x, noise = np.random.default_rng(1).normal(size=(2, 5000))
    frame = pl.DataFrame({"x": x, "y": 1 + 2 * x + noise + 100 * (np.arange(5000) % 10 == 0)})
    # Least squares has an intercept of 11. A tenth of the rows, all above the line, move Huber's by about 0.2.
    result = censorctl.fit(frame, "y", keep=0.3, params={"tau_outlier": 1.345})
    assert result.coefficients["intercept"] == pytest.approx(1.2, abs=0.15)


@pytest.mark.parametrize("algorithm", ["ls", "rls", "corrected-ls"])
@pytest.mark.parametrize("order", ["x", "y", "z"])
def test_a_ridge_spares_the_intercept_in_any_order_of_rows(algorithm, order):
    x, z, noise = np.random.default_rng(1).normal(size=(3, 2000))
    X, y = np.column_stack([x + 40, z, 2 * z]), 5 + 2 * x + z + noise
    centred = X - X.mean(axis=0)
    slopes = np.linalg.solve(centred.T @ centred + 1000 * np.eye(3), centred.T @ y)
    frame = pl.DataFrame(X, ["x", "z", "twice"]).with_columns(y=y).sort(order)
    found = censorctl.fit(frame, "y", algorithm=algorithm, params={"ridge": 1000.0}).coefficients
    assert list(found.values()) == pytest.approx([y.mean() - X.mean(axis=0) @ slopes, *slopes], rel=1e-7)


def test_a_ridge_that_fades_spares_the_intercept_too():
    x, noise = np.random.default_rng(1).normal(size=(2, 2000))
    X, y = np.column_stack([np.ones(2000), np.sort(x)]), 5 + 2 * np.sort(x) + noise
    weighted = X.T * 0.9995 ** np.arange(2000)[::-1]
    expected = np.linalg.solve(weighted @ X + np.diag([0, 1000 * 0.9995**1999]), weighted @ y)
    frame, params = pl.DataFrame({"x": X[:, 1], "y": y}), {"ridge": 1000.0, "forgetting": 0.9995}
    found = censorctl.fit(frame, "y", algorithm="rls", params=params).coefficients
    assert list(found.values()) == pytest.approx(expected, rel=1e-7)


def test_a_column_given_as_a_limit_gets_advice():
    Path("t.csv").write_text("x,limit,y\n1,0,1\n2,0,3\n")
    with pytest.raises(censorctl.FitError, match=r"`left` takes one number, not 'limit'.*`censored`"):
        censorctl.fit("t.csv", "y", left="limit")


def test_a_matrix_as_a_parameter_gets_advice(outcome):
    status, messages, _ = outcome("--algorithm rls --param ridge=[[1,0],[0,1]]")
    assert (status, "in Python" in messages) == (2, True)
