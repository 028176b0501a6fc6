"""What `reduce` prints: what the small table gives exactly, what it does not, and how to refit."""

import csv
import io
import shlex
import textwrap
from collections.abc import Iterable

from censorctl.reduction.reducing import Reduction
from censorctl.reduction.selecting import effective_share
from censorctl.tabular.settings import ROW_WEIGHT

_WIDTH, _MARGIN = 100, 11


def as_text(reduction: Reduction, out: str, not_na: Iterable[str]) -> str:
    """Describe a reduction that was written to the file `out`. A refit must again read `not_na` as labels."""
    kept, share = len(reduction.table), effective_share(reduction.table[ROW_WEIGHT].to_numpy())
    facts = {
        "Wrote": f"{kept:,} of {reduction.rows:,} rows to {out}, with weights in {ROW_WEIGHT} (effective share "
        f"{share:.2f}). They are real rows, not anonymised."
    }
    if kept == reduction.rows:
        facts["Exact"] = "everything, since the table was small enough to keep whole."
    else:
        checked = f"Coefficients agree to {reduction.error:.0e} of a standard error."
        if reduction.target is None:
            exact = "every linear model among the listed columns, with or without a ridge or lasso penalty: "
            exact += "its coefficients, classical standard errors, sigma and R^2."
            inexact = "robust and clustered errors, quantiles, subsets of the rows, and terms that were not listed, "
            inexact += "such as squares and interactions (--derive adds them)."
        else:
            exact = f"the coefficients, sigma and R^2 of {reduction.target} on all the listed columns."
            inexact = "standard errors of any kind, quantiles, penalised fits, and any other model or term."
        facts |= {"Exact": f"{exact} {checked}", "Not exact": inexact}
    if reduction.rows_skipped:
        facts["Left out"] = (
            f"{reduction.rows_skipped:,} rows with a missing value. A model on fewer columns of the whole table "
            "may use some of them, and would then differ."
        )
    lines = [
        textwrap.fill(text, _WIDTH, initial_indent=label.ljust(_MARGIN), subsequent_indent=" " * _MARGIN)
        for label, text in facts.items()
    ]
    return "\n".join([*lines, "Refit".ljust(_MARGIN) + _refit_command(reduction, out, not_na)])


def _refit_command(reduction: Reduction, out: str, not_na: Iterable[str]) -> str:
    """Return the command for the reduction's own model, or else for its first number on the other columns."""
    categories = [column.name for column in reduction.columns if column.categories is not None]
    numbers = (column.name for column in reduction.columns if column.categories is None)
    target = reduction.target or next(numbers, "COLUMN")
    features = [column.name for column in reduction.columns if column.name != target]
    words = ["censorctl", "fit", out, "--target", target]
    for option, names in (("--features", features), ("--categorical", categories)):
        words += [option, _column_list(names)] if names else []
    words += [word for label in not_na for word in ("--not-na", label)]
    return shlex.join([*words, "--weights", ROW_WEIGHT, "--weight-kind", "frequency"])


def _column_list(names: Iterable[str]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="").writerow(names)
    return text.getvalue()
