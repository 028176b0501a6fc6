"""Field types shared by the YAML schemas, and pydantic's errors reworded as config errors."""

import unicodedata
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from censorctl.experiment.config.document import Document, Key
from censorctl.support.messages import brief, suggestion


class KeyProblem(ValueError):
    """Raised by a model's own check, to name one of the keys below it."""

    def __init__(self, key: Key, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class StrictSection(BaseModel):
    """A section of a YAML file: it has no keys but its own."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Give a section that an earlier release pickled the defaults of the keys that were added since."""
        fields = type(self).model_fields.items()
        defaults = {name: field.get_default(call_default_factory=True) for name, field in fields}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _one_line(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be empty")
    if any(unicodedata.category(letter) in ("Cc", "Zl", "Zp") or letter in "\ufffe\uffff" for letter in text):
        raise ValueError("must be one line with no control characters")
    return text


def keyword(value: Any) -> Any:
    """Spell a word of a config as the code does: in lower case, with underscores."""
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list) else [value]


Number = Annotated[float, BeforeValidator(_not_a_truth_value)]
Integer = Annotated[int, BeforeValidator(_not_a_truth_value)]
Rows = Annotated[Integer, Field(ge=1, le=10**9)]
Text = Annotated[str, Field(max_length=200), AfterValidator(_one_line)]
ANY_CASE = BeforeValidator(keyword)
ONE_OR_MORE = BeforeValidator(_listed)

_M = TypeVar("_M", bound=BaseModel)


def validate(model: type[_M], document: Document) -> _M:
    """Check a document against a schema. The error names file, line and key."""
    if not isinstance(document.tree, dict):
        found = "is empty" if document.tree is None else "is not a mapping of keys to values"
        needed = " and ".join(name for name, field in model.model_fields.items() if field.is_required())
        raise document.error((), f"the file {found}; it needs the keys {needed}")
    try:
        return model.model_validate(document.tree)
    except ValidationError as error:
        # A misspelt key also makes the right one missing; the misspelling is the cause.
        first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        raise document.error(*_explain(model, dict(first))) from None


def _explain(model: type[BaseModel], error: dict[str, Any]) -> tuple[Key, str]:
    key, kind, value = tuple(error["loc"]), error["type"], error["input"]
    if kind == "extra_forbidden":
        return key, f"unknown key. {suggestion(key[-1], _section(model, key[:-1]).model_fields)}"
    if kind == "missing":
        return key, "this key is required"
    if kind == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return key, f"unknown value {brief(value)}. {suggestion(value, choices)}"
    if kind == "value_error":
        cause = error["ctx"]["error"]
        return (*key, *getattr(cause, "key", ())), str(cause)
    if kind in ("model_type", "dict_type"):
        return key, f"must be a mapping of keys to values, not {brief(value)}"
    if kind == "too_short":
        return key, "must not be empty"
    message = error["msg"].replace("Input should", "must").replace("a valid ", "a ").split(", ")[0]
    found = "empty" if value is None else brief(value)
    return key, f"{message.replace('a integer', 'a whole number')}, not {found}"


def _section(model: type[BaseModel], key: Key) -> type[BaseModel]:
    """Return the model that stands at `key`."""
    for part in key:
        if isinstance(part, str):
            pending: list[Any] = [model.model_fields[part].annotation]
            while not (isinstance(pending[0], type) and issubclass(pending[0], BaseModel)):
                pending = [*pending[1:], *get_args(pending[0])]
            model = pending[0]
    return model
