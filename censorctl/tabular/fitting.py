"""Carry out a fit: open the table, run the method, and write the files."""

from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from censorctl.reader.cells import quoted
from censorctl.reader.options import ReadOptions
from censorctl.reader.reading import ColumnChoice, LateLimitError, TableFile, Wanted, list_files, read_table
from censorctl.reader.row_reader import RowReader
from censorctl.reader.source import Progress
from censorctl.support.options import Message, Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.model.matching import open_for_model, with_models_markers
from censorctl.tabular.model.resuming import check_request, continued_state
from censorctl.tabular.model.stored import Model, read_model, write_model
from censorctl.tabular.output import check_output, replacing
from censorctl.tabular.request import Request
from censorctl.tabular.routes.by_estimator import estimate_sigma
from censorctl.tabular.routes.job import Estimate, FitJob
from censorctl.tabular.routes.kept_rows import write_kept
from censorctl.tabular.routes.running import run_route
from censorctl.tabular.rows.blocks import side_columns
from censorctl.tabular.rows.spool import Spool
from censorctl.tabular.rows.spread import Spread, Workers, cluster_workers, local_workers, two_threads
from censorctl.tabular.rows.stream import Stream
from censorctl.tabular.settings import Settings
from censorctl.tabular.summary import summarise


class Fitted(NamedTuple):
    """The model, and the object that --json prints."""

    model: Model
    fields: dict[str, Any]


def fit_table(request: Request, progress: Progress) -> Fitted:
    """Fit as asked. Raises FitError or TableError for bad input, and DivergenceError."""
    notices: list[str] = []
    earlier = read_model(request.resume) if request.resume else None
    files = list_files(request.sources, notices)
    if earlier:
        check_request(request, earlier)
        request = replace(request, options=with_models_markers(request.options, earlier))
    paths = [file.path for file in files]
    if request.out:
        check_output("out", request.out, [*paths, request.save_kept])
    if request.save_kept:
        check_output("save_kept", request.save_kept, [*paths, request.resume])
    try:
        return _fit(request, files, earlier, progress, list(notices))
    except LateLimitError:
        if not all(file.rereadable for file in files):
            raise
    censored = replace(request, settings=replace(request.settings, limit_cells=True))
    return _fit(censored, files, None, progress, notices)


def _fit(
    request: Request, files: list[TableFile], earlier: Model | None, progress: Progress, notices: list[str]
) -> Fitted:
    with ExitStack() as stack:
        reader = _open(request, files, earlier, progress, stack)
        settings = earlier.settings if earlier else _named(request.settings, reader).resolved(notices)
        if request.save_kept:
            _check_rows_can_be_saved(settings)
        # The products are small, so BLAS threads would only take the cores from the parser.
        stack.enter_context(threadpool_limits(1, "blas"))
        estimates_sigma = settings.sigma_estimated and not earlier
        parts = reader, settings, earlier.centring if earlier else None, progress, stack
        if workers := _workers(request, settings, files, notices, stack):
            stream: Stream = Spread(*parts, files=files, options=request.options, workers=workers)
        else:
            once = settings.route in ("exact", "one-pass") and not (estimates_sigma or settings.robust)
            stream = Stream(*parts, replay=not once or reader.has_categories)
        if not (stream.schema.features or settings.intercept):
            raise FitError(f"{reader.label} has no column of numbers to use as a feature.")
        if estimates_sigma:
            sigma = estimate_sigma(stream)
            settings = replace(settings, params=settings.params | {"sigma": sigma})
            found = f"{settings.algorithm} needs sigma, so a first pass estimated it: {sigma:.6g}. "
            notices.append(Message(found, Option("sigma"), " saves that pass."))
        job = FitJob(
            stream,
            settings,
            continued_state(earlier, stream.schema, notices) if earlier else {},
            earlier.schema if earlier else stream.schema,
            earlier.rows_read - earlier.rows_skipped if earlier else 0,
            wants_state=request.out is not None,
            kept=stack.enter_context(closing(Spool())) if request.save_kept else None,
            notices=notices,
            warnings=[],
        )
        estimate = run_route(job)
        model = _model(job, reader.choice, request.options, estimate, earlier)
        _write(request, job, model)
    report = stream.report
    if report.weightless:
        notices.insert(0, f"Skipped {report.weightless:,} rows whose weight is 0.")
    notices = report.notices.merged() + notices
    return Fitted(model, summarise(model, estimate, notices, report.warnings.merged() + job.warnings))


def _open(
    request: Request, files: list[TableFile], earlier: Model | None, progress: Progress, stack: ExitStack
) -> RowReader:
    settings = earlier.settings if earlier else request.settings
    side = tuple(side_columns(settings).values())
    limits = settings.intervals and len(settings.responses) == 1
    if earlier:
        return stack.enter_context(
            open_for_model(
                files,
                request.options,
                earlier,
                progress,
                responses=settings.responses,
                side=side,
                limits=limits,
            )
        )
    wanted = Wanted(
        settings.responses, request.features, request.exclude, request.categorical, side, limits or None
    )
    return stack.enter_context(read_table(files, request.options, wanted, progress))


def _named(settings: Settings, reader: RowReader) -> Settings:
    """Give the columns the names that the table has for them, and note a target with cells such as <4."""
    names: dict[str, Any] = dict(
        zip(side_columns(settings), (s.name for s in reader.choice.side), strict=True)
    )
    limit_cells = settings.limit_cells or (reader.limits and not settings.intervals)
    return replace(settings, responses=reader.response_names, limit_cells=limit_cells, **names)


def _check_rows_can_be_saved(settings: Settings) -> None:
    option = Option("save_kept")
    if settings.intervals:
        raise FitError(option, " does not apply to a censored target: least squares would be biased.")
    if not settings.method.selects_rows:
        raise FitError(option, f" needs an algorithm that selects rows, which {settings.algorithm} does not.")
    if settings.cluster is not None:
        raise FitError("give only one of ", option, " and ", Option("cluster"), ".")


def _workers(
    request: Request, settings: Settings, files: list[TableFile], notices: list[str], stack: ExitStack
) -> Workers | None:
    """Return the workers that share the files, or None if this process reads them in turn."""
    on_disk = all(file.path is not None and file.rereadable for file in files)
    if not on_disk or request.save_kept or settings.route not in ("exact", "likelihood"):
        if request.scheduler or (request.jobs or 1) > 1:
            unused = Option("scheduler" if request.scheduler else "jobs")
            cause = "this fit takes the rows in turn" if on_disk else "workers read only files"
            notices.append(Message(unused, f" is not used, because {cause}."))
        return None
    if request.scheduler:
        return stack.enter_context(cluster_workers(request.scheduler))
    if len(files) == 1 or request.jobs == 1:
        return None
    if request.jobs:
        return local_workers(min(request.jobs, len(files)))
    # Workers read their files again for each pass, which for Newton's method pays only with many cores.
    return two_threads if settings.route == "exact" and not settings.robust else None


def _model(
    job: FitJob, choice: ColumnChoice, options: ReadOptions, estimate: Estimate, earlier: Model | None
) -> Model:
    stream, read = job.stream, job.stream.report.tally.rows_read
    coef = stream.centring.coefficients(stream.schema, estimate.coef)
    if not np.isfinite([*coef, estimate.sigma or 0.0]).all():
        raise FitError("the fit overflows: the values are too large or too small. Rescale the columns.")
    return Model(
        stream.schema,
        job.settings,
        earlier.columns if earlier else choice.columns,
        options.na,
        options.not_na,
        coef,
        estimate.sigma,
        read + (earlier.rows_read if earlier else 0),
        read - stream.rows + (earlier.rows_skipped if earlier else 0),
        int(estimate.rows_kept),
        stream.centring,
        estimate.state,
        None if earlier and earlier.limits != estimate.limits else estimate.limits,
        choice.reading,
    )


def _write(request: Request, job: FitJob, model: Model) -> None:
    # Neither file replaces an older one until both are written.
    with ExitStack() as stack:
        if request.out:
            write_model(file := stack.enter_context(replacing(request.out)), model)
            file.flush()
            job.notices.append(f"Wrote the model to {request.out}.")
        if request.save_kept and job.kept:
            file = stack.enter_context(replacing(request.save_kept))
            weight = write_kept(file, job.kept, model.schema, model.settings.responses[0])
            rows = f"{job.kept.rows:,} rows" + (", kept from this file alone," if job.earlier_rows else "")
            job.notices.append(
                f"Wrote {rows} to {request.save_kept}, with their weights in {quoted(weight)}."
            )
