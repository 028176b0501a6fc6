"""Carry out a fit: open the table, run the method, and write the files."""

from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from censorctl.reader.cells import listed, name_key, quoted
from censorctl.reader.options import ReadOptions
from censorctl.reader.reading import ColumnChoice, LateLimitError, TableFile, list_files
from censorctl.reader.source import Progress
from censorctl.support.options import Message, Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.inference import with_missing_errors_marked
from censorctl.tabular.model.matching import choice_to_resume, with_models_markers
from censorctl.tabular.model.resuming import continued_state, repeated_files, resumed_settings
from censorctl.tabular.model.stored import Model, read_model, write_model
from censorctl.tabular.output import check_model_output, check_table_output, replacing, write_table
from censorctl.tabular.request import Request
from censorctl.tabular.routes.by_estimator import sampled_sigma
from censorctl.tabular.routes.job import Estimate, FitJob
from censorctl.tabular.routes.kept_rows import kept_frames, kept_names
from censorctl.tabular.routes.running import run_route
from censorctl.tabular.rows.centring import design_centring
from censorctl.tabular.rows.opening import open_rows
from censorctl.tabular.rows.spool import Spool
from censorctl.tabular.settings import Settings
from censorctl.tabular.summary import summarise, warnings_of_reduced_table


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
        settings = resumed_settings(request, earlier, notices)
        request = replace(request, settings=settings, options=with_models_markers(request.options, earlier))
    both = {*map(name_key, request.exclude)} & {
        *map(name_key, [*(request.features or ()), *request.categorical])
    }
    if both:
        named = Option("features"), " or ", Option("categorical")
        notices.append(
            Message(Option("exclude"), f" leaves out {listed(sorted(both))}, though ", *named, " names it.")
        )
    paths = [file.path for file in files]
    if request.out:
        check_model_output("out", request.out, [*paths, request.save_kept])
    if request.save_kept:
        check_table_output("save_kept", request.save_kept, [*paths, request.resume])
    try:
        return _fit(request, files, earlier, progress, list(notices))
    except LateLimitError:
        if not all(file.rereadable for file in files):
            raise
    # A cell such as <4 came after the first rows, so the table is read again for a Tobit fit.
    request = replace(request, settings=replace(request.settings, limit_cells=True))
    return _fit(request, files, None, progress, notices)


def _fit(
    request: Request, files: list[TableFile], earlier: Model | None, progress: Progress, notices: list[str]
) -> Fitted:
    choice = centring = None
    if earlier:
        choice, centring = choice_to_resume(replace(earlier, settings=request.settings)), earlier.centring
    with open_rows(request, files, progress, notices, choice, centring) as stream, closing(Spool()) as kept:
        settings = stream.settings
        assert isinstance(settings, Settings)
        if not (stream.schema.features or settings.intercept):
            raise FitError(f"{stream.reader.label} has no column of numbers to use as a feature.")
        if settings.sigma_estimated and not earlier:
            sigma = sampled_sigma(stream)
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
            kept=kept if request.save_kept else None,
            notices=notices,
            warnings=[],
        )
        estimate = run_route(job)
        model = _model(job, stream.reader.choice, request.options, estimate, earlier)
        _write(request, job, model)
    report = stream.report
    if report.tally.rows_left_out:
        notices.insert(0, f"Skipped {report.tally.rows_left_out:,} rows whose weight is 0.")
    warnings = report.warnings.merged() + warnings_of_reduced_table(model, stream.reader.table.names)
    warnings += (repeated_files(earlier, report.blocks.starts) if earlier else []) + job.warnings
    return Fitted(
        model, summarise(model, estimate, job.observations, report.notices.merged() + notices, warnings)
    )


def _model(
    job: FitJob, choice: ColumnChoice, options: ReadOptions, estimate: Estimate, earlier: Model | None
) -> Model:
    stream, read = job.stream, job.stream.report.tally.rows_read
    coef = design_centring(stream.centring, stream.schema).coefficients(
        estimate.coef, intercept=stream.schema.intercept
    )
    if not np.isfinite([*coef, estimate.sigma or 0.0]).all():
        raise FitError("the fit overflows: the values are too large or too small. Rescale the columns.")
    fingerprints = [start.digests[-1] for start in stream.report.blocks.starts]
    state = estimate.state
    if state and job.settings.weight_kind == "frequency":
        state = state | {"weight": np.array(job.weight)}
    model = Model(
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
        state,
        None if earlier and earlier.limits != estimate.limits else estimate.limits,
        choice.reading,
        estimate.uncertainty,
        tuple(dict.fromkeys([*(earlier.fingerprints if earlier else ()), *fingerprints])),
    )
    return with_missing_errors_marked(model, list(estimate.dependent))


def _write(request: Request, job: FitJob, model: Model) -> None:
    # Neither file replaces an older one until both are written.
    with ExitStack() as stack:
        if request.out:
            write_model(file := stack.enter_context(replacing(request.out)), model)
            file.flush()
            job.notices.append(f"Wrote the model to {request.out}.")
        if request.save_kept and job.kept:
            names = kept_names(model.schema, model.settings.responses[0])
            write_table(request.save_kept, kept_frames(job.kept, model.schema, names))
            rows = f"{job.kept.rows:,} rows" + (", kept from this file alone," if job.earlier_rows else "")
            job.notices.append(
                f"Wrote {rows} to {request.save_kept}, with their weights in {quoted(names[-1])}. A refit's standard "
                "errors are not the table's; `censorctl reduce` writes rows for which they are."
            )
