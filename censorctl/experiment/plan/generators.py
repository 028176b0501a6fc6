"""From the `data` section of a config to a source of rows. A new generator is one entry of `GENERATORS`."""

from collections.abc import Callable
from typing import NamedTuple

from censorctl.data.download import DataUnavailableError
from censorctl.data.public import PUBLIC_TABLES, SPEECH_CREDIT
from censorctl.data.source import Source
from censorctl.experiment.errors import MissingDataError
from censorctl.experiment.plan.sources import simulated, tables, users
from censorctl.experiment.plan.sources.request import SourceRequest as SourceRequest
from censorctl.experiment.plan.sources.request import locate_file as locate_file
from censorctl.support.messages import brief, suggestion


class GeneratorKind(NamedTuple):
    """The keys of `data` that a generator takes, those that it needs, and what makes its source."""

    description: str
    keys: tuple[str, ...]
    required: tuple[str, ...]
    build: Callable[[SourceRequest], Source]
    credit: str = ""


_SIMULATED = (
    *("rows", "features", "sigma", "snr_db", "noise", "outliers"),
    *("theta", "decay", "nonzero", "drift", "idle", "held_out"),
)
_INDEPENDENT = (*_SIMULATED, "covariance", "intercept", "input", "complex")
_TABLE = ("rows", "sigma", "intercept", "shuffle", "held_out", "tune_rows")
_FILE = (
    *("path", "target", *_TABLE, "theta", "columns", "exclude", "categorical", "na", "not_na"),
    *("delimiter", "decimal", "encoding", "header", "skip_lines", "use_lines", "sheet"),
)
GENERATORS = {
    "gaussian": GeneratorKind("Gaussian rows", _INDEPENDENT, ("features",), simulated.synthetic),
    "student_t": GeneratorKind(
        "Heavy-tailed rows", (*_INDEPENDENT, "dof"), ("features", "dof"), simulated.synthetic
    ),
    "fir": GeneratorKind(
        "A signal through an unknown filter",
        (*_SIMULATED, "input", "shuffle", "complex"),
        ("features",),
        simulated.synthetic,
    ),
    "file": GeneratorKind("Your own table", _FILE, ("path", "target"), tables.users_file),
    **{
        name: GeneratorKind(
            table.description,
            (*["target"] * bool(table.targets), *_TABLE, *["complex"] * table.is_complex),
            (),
            tables.public_table,
            table.credit,
        )
        for name, table in PUBLIC_TABLES.items()
    },
    "echo": GeneratorKind(
        "An echo of speech, 61,826 x 256", (*_SIMULATED, "shuffle"), (), simulated.echo, SPEECH_CREDIT
    ),
}


def make_source(request: SourceRequest) -> Source:
    """Build the source. A real table is read now, so that its faults show before any work."""
    if request.data.is_users:
        return users.users_generator(request)
    name = request.data.generator
    if (kind := GENERATORS.get(name)) is None:
        raise request.error("generator", f"unknown value {brief(name)}. {suggestion(name, GENERATORS)}")
    given = request.data.model_dump(exclude_defaults=True, exclude={"generator"})
    for key in given:
        if key not in kind.keys and (key, given[key]) != ("complex", False):
            takers = ", ".join(other for other, its in GENERATORS.items() if key in its.keys)
            raise request.error(key, f"does not apply to generator {name!r}, only to {takers}")
    for key in kind.required:
        if key not in given:
            raise request.error(key, f"this key is required for generator {name!r}")
    try:
        return kind.build(request)
    except DataUnavailableError as error:
        raise MissingDataError(str(error)) from None
