"""The keys of a config's `plot` section. None of them changes a number."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from censorctl.experiment.config.validation import ANY_CASE, KeyProblem, Number, StrictSection, Text, keyword

X_CHOICES = ("auto", "swept", "kept", "seconds")


def _two_ends(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be [low, high], where null leaves an end to the data")
    return value


_Limits = Annotated[tuple[Number | None, Number | None], BeforeValidator(_two_ends)]


class Plot(StrictSection):
    """`width` is the whole figure's and `height` one panel's, in inches. `legend` maps labels to other words."""

    x: Annotated[Text, AfterValidator(lambda name: name.strip() if ":" in name else keyword(name))] = "auto"
    """One of `X_CHOICES`, or the name of a measured metric."""
    x_scale: Annotated[Literal["auto", "log", "linear"], ANY_CASE] = "auto"
    y_scale: Annotated[Literal["auto", "log", "linear", "db"], ANY_CASE] = "auto"
    x_label: Text | None = None
    y_label: Text | None = None
    x_limits: _Limits = (None, None)
    y_limits: _Limits = (None, None)
    spread: Annotated[Literal["band", "std", "quantiles", "none"], ANY_CASE] = "band"
    # The ranges span what is printed, so that a size in millimetres or pixels is refused.
    width: Annotated[Number, Field(ge=2, le=20)] | None = None
    height: Annotated[Number, Field(ge=1.2, le=12)] | None = None
    font_size: Annotated[Number, Field(ge=4, le=24)] | None = None
    style: Annotated[str, Field(min_length=1)] | None = None
    math: bool = False
    show_title: bool = True
    note: bool = True
    share_axes: bool = True
    legend: dict[Text, Text] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, scale in (("x_limits", self.x_scale), ("y_limits", self.y_scale)):
            ends = [end for end in getattr(self, key) if end is not None]
            if len(ends) == 2 and ends[0] >= ends[1]:
                raise KeyProblem((key,), "the low end must come first, and be below the high end")
            if scale == "log" and ends and ends[0] <= 0:
                raise KeyProblem((key,), "must be above 0 on a log axis")
        return self
