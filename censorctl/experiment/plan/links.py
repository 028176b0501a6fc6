"""From an algorithm's `send`, `send_every`, `send_x` and `precision` to the settings of its link."""

from typing import Any

from censorctl.data.source import Source
from censorctl.experiment.config.document import Document, Key
from censorctl.experiment.config.methods import Method
from censorctl.experiment.config.schema import Link
from censorctl.experiment.config.validation import keyword, validate
from censorctl.experiment.measure.task import LinkSettings

# The rows of a payload if the data have no steps: enough that its header is a small part of it.
_DEFAULT_PERIOD = 1000


def level_sets_period(entry: dict[str, Any]) -> bool:
    """Tell whether an algorithm's censoring level says how often it sends its estimate, and censors no row."""
    return keyword(entry.get("send")) == "estimate" and entry.get("send_every") is None


def link_settings(
    written: dict[str, Any], keep: float | None, method: Method, source: Source, document: Document, key: Key
) -> LinkSettings:
    """Check the link keys of the algorithm at `key`. `keep` is its level, if `level_sets_period`."""
    places: dict[Key, str] = {(name,): document.place((*key, name)) for name in written}
    spellings: dict[Key, Key] = {
        (name,): document.spellings.get((*key, name), (*key, name)) for name in written
    }
    link = validate(Link, Document(document.place(key), written, places, spellings))
    every = source.dynamics.get("every", 1)
    if link.send == "rows":
        if method.is_users:
            raise document.error(key, "your own class has no receiver for its rows; set 'send: estimate'")
        period = link.send_every or (every if every > 1 else _DEFAULT_PERIOD)
        return LinkSettings(False, period, link.send_every is not None, link.send_x, link.precision)
    if link.send_x:
        raise document.error((*key, "send_x"), "cannot go with 'send: estimate', which sends no rows")
    if link.send_every is not None:
        return LinkSettings(True, link.send_every, True, False, link.precision)
    if keep is None:
        raise document.error((*key, "send"), "needs 'send_every', or a 'keep' to say how often")
    # As many numbers as a sensor that sends this share of the targets, at the ends of steps.
    period = every * max(1, round(source.features / keep / every))
    return LinkSettings(True, period, True, False, link.precision)
