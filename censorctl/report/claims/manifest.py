"""The keys of a claims file, such as experiments/paper.yaml: figures, and what is claimed about them."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from censorctl.experiment.config.document import number_or_text, read_document
from censorctl.experiment.config.plot_checks import checked_plot
from censorctl.experiment.config.plot_schema import Plot
from censorctl.experiment.config.validation import Integer, KeyProblem, Number, StrictSection, Text, validate
from censorctl.support.messages import suggestion

Verdict = Literal["holds", "fails", "inconclusive"]


def _as_range(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else (value, value)


_Range = Annotated[tuple[Number | None, Number | None] | None, BeforeValidator(_as_range)]


def _plain_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w-]*", name):
        raise ValueError("becomes a file name, so it may hold only letters, digits, _ and -")
    return name


_FileName = Annotated[Text, AfterValidator(_plain_name)]


class Claim(StrictSection):
    """A quantity of the series `of`, alone or against `to`, lies within bounds at every chosen point."""

    id: Text
    text: str
    ours: bool = False
    of: Text
    metric: Text | None = None
    quantity: Literal["value", "kept", "kept_over_target", "spread"] = "value"
    to: Text | None = None
    to_config: Text | None = None
    to_x: Number | None = None
    compare: Literal["ratio", "difference"] = "ratio"
    equal: Literal["auto", "x"] = "auto"
    x: _Range = None
    x_names: list[str | bool] | None = None
    """What `x` held, if that was the names of points and not a range."""
    kept: _Range = None
    at_least: Number | None = None
    at_most: Number | None = None
    min_runs: Annotated[Integer, Field(ge=3)] = 3
    expected: Verdict
    cause: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_names(cls, tree: Any) -> Any:
        x = tree.get("x") if isinstance(tree, dict) else None
        items = x if isinstance(x, list) else [x]
        words = [isinstance(number_or_text(i) if isinstance(i, str) else i, str | bool) for i in items]
        if any(words) and not all(words):
            raise KeyProblem(("x",), "must be a number, a range of numbers, or names; this mixes them")
        return tree | {"x": None, "x_names": items} if any(words) else tree

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.at_least is None and self.at_most is None:
            raise KeyProblem(("at_most",), "a claim needs at_least, at_most or both")
        if self.to is None and (self.to_config is not None or self.to_x is not None):
            raise KeyProblem(("to",), "this key is required with to_config or to_x")
        if self.expected != "holds" and self.cause is None:
            raise KeyProblem(("cause",), "say why this claim is not expected to hold")
        return self


class Panel(StrictSection):
    """One figure. `quick` is its run count under --quick, where 0 leaves it out. `rank` adds a ranking."""

    config: Text
    title: Text
    quick: Annotated[Integer, Field(ge=0)] = 3
    rank: bool = False
    claims: list[Claim] = Field(default_factory=list)


class Section(StrictSection):
    title: Text
    note: str = ""
    ours: bool = False
    figures: Annotated[list[Panel], Field(min_length=1)]


def _untitled(panels: Any) -> Any:
    return dict.fromkeys(map(str, panels)) if isinstance(panels, list) else panels


class Combined(StrictSection):
    """Several figures as the panels of one. `panels` maps each config to a title, or to None for its own."""

    name: _FileName
    title: Text
    panels: Annotated[dict[Text, Text | None], BeforeValidator(_untitled), Field(min_length=1)]
    columns: Annotated[Integer, Field(ge=1)] | None = None
    summary: bool = False
    plot: Plot = Field(default_factory=Plot)


class Manifest(StrictSection):
    """With `folder`, the results and the report go to that folder inside --out."""

    title: Text
    note: str = ""
    folder: _FileName | None = None
    combined: list[Combined] = Field(default_factory=list)
    sections: Annotated[list[Section], Field(min_length=1)]

    @property
    def panels(self) -> list[Panel]:
        return [panel for section in self.sections for panel in section.figures]

    @model_validator(mode="after")
    def _check(self) -> Self:
        seen: set[tuple[str, str]] = set()
        for s, section in enumerate(self.sections):
            for f, panel in enumerate(section.figures):
                names: list[tuple[tuple[str | int, ...], str]] = [(("config",), panel.config)]
                names += [(("claims", c, "id"), claim.id) for c, claim in enumerate(panel.claims)]
                for key, name in names:
                    if (str(key[-1]), name) in seen:
                        raise KeyProblem(("sections", s, "figures", f, *key), f"{name!r} is listed twice")
                    seen.add((str(key[-1]), name))
        configs = [panel.config for panel in self.panels]
        for index, figure in enumerate(self.combined):
            if figure.name in [earlier.name for earlier in self.combined[:index]]:
                raise KeyProblem(("combined", index, "name"), f"{figure.name!r} is listed twice")
            for config in (config for config in figure.panels if config not in configs):
                problem = f"no figure of this file has the config {config!r}. {suggestion(config, configs)}"
                raise KeyProblem(("combined", index, "panels"), problem)
        return self


def read_manifest(path: Path) -> Manifest:
    document = read_document(path)
    manifest = validate(Manifest, document)
    combined = [
        figure.model_copy(
            update={"plot": checked_plot(figure.plot, document, path.parent, ("combined", index))}
        )
        for index, figure in enumerate(manifest.combined)
    ]
    return manifest.model_copy(update={"combined": combined})
