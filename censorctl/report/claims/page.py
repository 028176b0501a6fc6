"""The report on a results folder: one self-contained page, combined figures, and the verdicts for programs."""

import base64
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import jinja2
from PIL import Image

from censorctl.experiment.plan.generators import GENERATORS
from censorctl.experiment.store.folder import config_text, load_result
from censorctl.experiment.store.result import Result
from censorctl.report.claims.exports import claims_json, junit_xml
from censorctl.report.claims.judging import CONFIDENCE
from censorctl.report.claims.manifest import Combined
from censorctl.report.claims.record import Record
from censorctl.report.claims.verdicts import CheckedPanel, check_all, failures, summary_sentence
from censorctl.report.figures.figure import draw_panels, images, render
from censorctl.report.names import title_of
from censorctl.report.numbers import counted, in_full, number
from censorctl.report.restyling import restyled
from censorctl.report.tables.contents import ranking
from censorctl.support.files import folder_lock, write_atomically

# Twice the width at which the gallery shows a figure, for sharpness on dense screens.
_THUMBNAIL_PIXELS = 480


class Shown(NamedTuple):
    """A result with its figure as PNG."""

    result: Result
    png: bytes

    @classmethod
    def stored(cls, folder: Path) -> Self:
        with folder_lock(folder):
            result, figure = load_result(folder), folder / "figure.png"
            return cls(result, figure.read_bytes() if figure.is_file() else render(result, ["png"])["png"])


def write_report(
    out: Path,
    record: Record | None,
    shown: Mapping[str, Shown],
    problems: Sequence[str] = (),
    other_reports: Sequence[str] = (),
) -> tuple[list[CheckedPanel], list[Path]]:
    """Write the page, and with a record the other files too. `shown` and `other_reports` name folders in `out`."""
    panels = check_all(record, {name: one.result for name, one in shown.items()}) if record else []
    results = {panel.panel.config: panel.result for panel in panels if panel.result is not None}
    combined = [
        (figure, _combine(figure, results))
        for figure in (record.manifest.combined if record else ())
        if figure.panels.keys() <= results.keys()
    ]
    judged = {panel.attempt.name for panel in panels if panel.result is not None}
    page = _template().render(
        record=record,
        panels=panels,
        combined=combined,
        shown=shown,
        others=[name for name in shown if name not in judged],
        other_reports=other_reports,
        problems=problems,
        opening=summary_sentence(panels),
        failures=failures(panels),
        # Whose a claim is needs saying only where both kinds meet.
        mixed=len({check.ours for panel in panels for check in panel.checks}) > 1,
        confidence=f"{CONFIDENCE:.0%}",
    )
    files = {"index.html": page.encode(errors="replace")}
    if record:
        files |= {"claims.json": claims_json(record, panels), "junit.xml": junit_xml(panels)}
    files |= {f"{figure.name}.{kind}": image for figure, drawn in combined for kind, image in drawn.items()}
    with folder_lock(out):
        for name, content in files.items():
            write_atomically(out / name, content)
    return panels, [out / name for name in files]


def data_credits(result: Result) -> list[str]:
    """Return the credits that a result's public data ask for."""
    config = result.config
    swept = (
        config.sweep[config.swept] if config.sweep and config.swept in ("generator", "data.generator") else []
    )
    kinds = (GENERATORS.get(name) for name in swept or [config.data.generator])
    return [kind.credit for kind in kinds if kind and kind.credit]


def _combine(figure: Combined, results: Mapping[str, Result]) -> dict[str, bytes]:
    keys = figure.plot.model_dump(exclude_defaults=True)
    panels = [restyled(results[config], keys, figure.name) for config in figure.panels]
    titles = [title or title_of(results[config]) for config, title in figure.panels.items()]
    return images(draw_panels(panels, titles, figure.columns), ["png", "pdf"])


def _thumbnail(png: bytes) -> bytes:
    try:
        with Image.open(io.BytesIO(png)) as image:
            small = image.convert("RGB")
    except OSError:
        return png
    small.thumbnail((_THUMBNAIL_PIXELS, _THUMBNAIL_PIXELS))
    small.quantize(method=Image.Quantize.FASTOCTREE).save(buffer := io.BytesIO(), "png")
    return buffer.getvalue()


def _template() -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "number": number,
        "in_full": in_full,
        "counted": counted,
        "yaml": config_text,
        "title_of": title_of,
        "ranking": ranking,
        "credits": data_credits,
        "thumbnail": _thumbnail,
        "embedded": lambda png: f"data:image/png;base64,{base64.b64encode(png).decode()}",
    }
    return templates.get_template("page.html.j2")
