"""A `grid`: one config for each combination of its keys' values."""

import copy
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from censorctl.experiment.config.document import Document, Key
from censorctl.experiment.config.schema import Config
from censorctl.experiment.config.validation import validate
from censorctl.experiment.plan.overrides import Methods, assign_varied, one_level, varied_keys

# Each result is a folder with a figure, which takes about half a second to draw.
MAX_RESULTS = 1000
# The longest name that a result may have, and what a file system adds to it, fit in 255 bytes.
_NAME_BYTES = 200


class GridCell(NamedTuple):
    """One combination: the name of the grid's config, its position in the grid, and the value of each key."""

    name: str
    index: int  # type: ignore[assignment]  # Hides tuple.index, which is of no use here.
    values: dict[str, Any]

    @property
    def short_values(self) -> list[tuple[str, str]]:
        """Its keys and values as text, each key cut to its last part unless two would then be the same."""
        short = [key.rpartition(".")[2] for key in self.values]
        keys = short if len(set(short)) == len(short) else self.values
        texts = (
            str(value).lower() if isinstance(value, bool) else str(value) for value in self.values.values()
        )
        return list(zip(keys, texts, strict=True))

    @property
    def text(self) -> str:
        """Describe it for a title.

        >>> GridCell("mine", 0, {"data.sigma": 1, "data.dof": 3}).text
        'sigma = 1, dof = 3'
        """
        return ", ".join(f"{key} = {value}" for key, value in self.short_values)


def name_suffix(settings: Iterable[str]) -> str:
    """Return settings as the end of a folder's name, in letters that every system and shell takes.

    >>> name_suffix(["sigma=0.5", "path=data/a b.csv"])
    '_sigma=0.5_path=data-a-b.csv'
    """
    return "".join("_" + re.sub(r"[^\w.=+-]+", "-", setting).strip(".-") for setting in settings)


def grid_size(config: Config, document: Document) -> int:
    """Return how many results a config gives, or refuse a grid of too many."""
    sizes = [len(values) for values in (config.grid or {}).values()]
    if (size := math.prod(sizes)) > MAX_RESULTS:
        product = " x ".join(map(str, sizes))
        raise document.error(
            ("grid",), f"{product} = {size:,} results are too many; the limit is {MAX_RESULTS:,}"
        )
    return size


def expand(
    config: Config, document: Document, methods: Methods
) -> Iterator[tuple[Config, Document, GridCell | None]]:
    """Yield a config with no grid for each combination. The last key varies fastest."""
    if config.grid is None:
        yield config, document, None
        return
    keys = {name: varied_keys(document, ("grid", name), methods) for name in config.grid}
    taken: dict[Key, str] = {}
    for section, name in [
        *(("sweep", name) for name in config.sweep or ()),
        *(("grid", name) for name in keys),
    ]:
        for key in map(one_level, varied_keys(document, (section, name), methods)):
            if key in taken:
                raise document.error((section, name), f"varies what {taken[key]} varies; keep one")
            taken[key] = f"{section}.{name}"
    cells = [
        GridCell(config.name, index, dict(zip(config.grid, values, strict=True)))
        for index, values in enumerate(itertools.product(*config.grid.values()))
    ]
    for cell, name in zip(cells, _names(cells), strict=True):
        changed = copy.deepcopy(document)
        title = f"{config.title or config.name} ({cell.text})"
        changed.tree |= {"grid": None, "name": name, "title": title if len(title) <= 200 else name}
        for varied, value in cell.values.items():
            assign_varied(changed, ("grid", varied), config.grid[varied].index(value), keys[varied], value)
        yield validate(Config, changed), changed, cell


def _names(cells: list[GridCell]) -> list[str]:
    """Name the results after their values; by number if those names would be too long, or not all differ."""
    names = [cell.name + name_suffix(map("=".join, cell.short_values)) for cell in cells]
    distinct = len({name.casefold() for name in names}) == len(names)
    if distinct and all(len(name.encode()) <= _NAME_BYTES for name in names):
        return names
    return [f"{cell.name}_{cell.index + 1}" for cell in cells]
