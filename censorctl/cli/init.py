"""`censorctl init`."""

import json
import re
import shlex
from pathlib import Path

import click

from censorctl.experiment.errors import InputError

_STARTER = Path(__file__).with_name("starter")


@click.command("init", short_help="Write a config, an estimator and a generator to start from.")
@click.argument("name")
@click.option("--from", "origin", metavar="CONFIG", help="Start from this shipped config or file.")
def command(name: str, origin: str | None) -> None:
    """Write NAME.yaml and NAME_methods.py: a commented config, estimator and generator that run as they are.

    With --from, the config is a copy of CONFIG with the new estimator added.
    """
    config = Path(name.removesuffix(".yaml") + ".yaml")
    module = _module_name(config.stem)
    starter, methods = ((_STARTER / file).read_text("utf-8") for file in ("config.yaml.in", "methods.py.in"))
    files = {
        config: _copied(origin, module, config) if origin else starter.replace("$module", module),
        config.with_name(f"{module}.py"): methods,
    }
    for path in files:
        if path.exists():
            raise InputError(f"{path} exists already; choose another name")
    config.parent.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")
    click.echo("\n  ".join(["Wrote", *map(click.format_filename, files)]))
    click.echo(f"Next: censorctl run {shlex.quote(click.format_filename(config))}")


def _module_name(name: str) -> str:
    """Return an importable name, after checking that `name` can also name a result.

    >>> _module_name("2nd-try")
    'my_2nd_try_methods'
    """
    from censorctl.experiment.config.document import Document
    from censorctl.experiment.config.schema import Config
    from censorctl.experiment.config.validation import validate

    validate(Config, Document("init", {"name": name, "data": {}, "algorithms": ["ls"]}))
    words = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    return "_".join(filter(None, ["" if words[:1].isalpha() else "my", words, "methods"]))


def _copied(origin: str, module: str, destination: Path) -> str:
    """Return a config's text, comments and all, with the new estimator as its last algorithm."""
    import yaml

    from censorctl.experiment.config.document import read_document
    from censorctl.experiment.config.schema import Config
    from censorctl.experiment.config.shipped import find_config
    from censorctl.experiment.config.validation import validate
    from censorctl.support.encoding import wide_encoding

    path = find_config(origin)
    config, raw = validate(Config, read_document(path)), path.read_bytes()
    text = raw.decode(wide_encoding(raw) or "utf-8-sig", "replace").replace("\r\n", "\n").replace("\xa0", " ")
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        nodes = {key.value: value for key, value in (root.value if root else [])}
        listed = nodes["algorithms"].value
    except (yaml.YAMLError, KeyError):
        listed = None
    if not (isinstance(listed, list) and isinstance(listed[-1], yaml.Node)):
        raise InputError(f"{path}: --from needs `algorithms` written as a list")
    entry = f'{{name: "{module}:MyMethod", label: My method}}'
    if nodes["algorithms"].flow_style:
        at, addition = listed[-1].end_mark.index, f", {entry}"
    else:
        # A list of dashes ends where the next key starts, so skip back over the comments above that key.
        start, before = nodes["algorithms"].start_mark, text[: nodes["algorithms"].end_mark.index]
        at = len(re.sub(r"(\n[ \t]*(#.*)?)*\Z", "", before))
        addition = f"\n{' ' * start.column}- {entry}  # Your estimator, in {module}.py."
    edits = [(at, at, addition)]
    if name := nodes.get("name"):  # Or the copy would replace the original's result.
        edits.append((name.start_mark.index, name.end_mark.index, json.dumps(destination.stem)))
    for start, stop, new in sorted(edits, reverse=True):
        text = text[:start] + new + text[stop:]
    own_code = config.data.is_users or any(":" in algorithm.name for algorithm in config.algorithms)
    if (config.data.files or own_code) and path.parent.resolve() != destination.parent.resolve():
        click.echo(
            f"Note: the files and modules that {path} names are not copied; check their paths.", err=True
        )
    return text
