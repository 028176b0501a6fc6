"""Run the route that a job's settings choose, and pass on what its estimator warned of."""

import warnings
from collections.abc import Callable

import numpy as np

from censorctl.estimators import BudgetWarning, PoorFitWarning
from censorctl.support.options import InputError
from censorctl.tabular.errors import FitError
from censorctl.tabular.routes.by_estimator import EXCESS_FOUND, fit_in_memory, fit_one_pass
from censorctl.tabular.routes.exact import fit_exact
from censorctl.tabular.routes.job import Estimate, FitJob
from censorctl.tabular.routes.refined import fit_refined

# An estimator warns when its first rows exceed the budget. That is passed on only if the whole table ends
# this far over.
_OVER_BUDGET = 0.1
_KEEP_TOLERANCE = 0.25  # Otherwise, the share by which the kept rows may miss --keep before a notice says so.


def run_route(job: FitJob) -> Estimate:
    """Fit the job's rows."""
    # An overflow shows in the result, which is checked, so NumPy's own warnings would only be noise.
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        for category in (BudgetWarning, PoorFitWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        try:
            estimate = _route(job)(job)
        except InputError:
            raise
        except ValueError as error:
            raise FitError(f"{job.settings.algorithm} cannot fit these rows: {error}") from None
    latest = {warning.category: str(warning.message) for warning in caught}
    # Refining mends a poor first pass, and the route's own check says the same in the command's terms.
    is_said = any(warning.startswith(EXCESS_FOUND) for warning in job.warnings)
    if PoorFitWarning in latest and not (is_said or job.settings.refine):
        job.warnings.append(latest[PoorFitWarning])
    if RuntimeWarning in latest and job.settings.route in ("one-pass", "in-memory"):
        job.warnings.append(latest[RuntimeWarning])
    _remark_on_budget(job, estimate.rows_kept, latest.get(BudgetWarning))
    return estimate


def _route(job: FitJob) -> Callable[[FitJob], Estimate]:
    if job.settings.intervals:
        # Imported here because the likelihood needs numba, which exact least squares does without.
        from censorctl.tabular.routes.tobit import fit_intervals_in_one_pass, fit_likelihood

        return fit_likelihood if job.settings.route == "likelihood" else fit_intervals_in_one_pass
    routes = {"exact": fit_exact, "refined": fit_refined, "one-pass": fit_one_pass}
    return routes.get(job.settings.route, fit_in_memory)


def _remark_on_budget(job: FitJob, kept: int, warning: str | None) -> None:
    keep, rows = job.settings.params.get("keep"), job.rows
    if not isinstance(keep, float):
        job.warnings += [warning] if warning else []
        return
    share = f"Kept {kept / rows:.1%} of the rows, against a target of {keep:.1%}."
    if warning and kept > (1 + _OVER_BUDGET) * keep * rows:
        job.warnings.append(f"{share} On the way, {warning}")
    elif abs(kept - keep * rows) > _KEEP_TOLERANCE * keep * rows + 1:
        job.notices.append(share)
