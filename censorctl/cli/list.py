"""`censorctl list`."""

import click

from censorctl.cli._columns import print_table

_GROUPS = {"paper": "Algorithms of the paper", "baselines": "Baselines", "extensions": "Our extensions"}


@click.command("list")
def command() -> None:
    """List the shipped configs, the algorithms, the data and the metrics."""
    from censorctl.estimators import estimator_class, estimator_groups, parameter_names
    from censorctl.experiment.config.document import read_document
    from censorctl.experiment.config.shipped import MANIFEST, shipped_claims, shipped_configs
    from censorctl.experiment.measure.metrics import METRICS
    from censorctl.experiment.measure.overlays import OVERLAYS
    from censorctl.experiment.plan.generators import GENERATORS
    from censorctl.report.claims.manifest import read_manifest

    claims = {name: read_manifest(path) for name, path in shipped_claims().items()}
    titles = {name: read_document(path).tree.get("title", "") for name, path in shipped_configs().items()}
    figures = {
        panel.config: panel.title
        for section in claims[MANIFEST.stem].sections
        if not section.ours
        for panel in section.figures
    }
    algorithms: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _GROUPS.values()}
    for group, names in estimator_groups().items():
        for name, cls in zip(names, map(estimator_class, names), strict=True):
            summary, parameters = (cls.__doc__ or "").partition("\n")[0], ", ".join(parameter_names(cls))
            algorithms[_GROUPS[group]] += [(name, summary), ("", f"({parameters})")]
    tables = {
        "Configs of the paper": [(name, f"{figure}: {titles[name]}") for name, figure in figures.items()],
        "Other configs": [(name, title) for name, title in titles.items() if name not in figures],
        "Claims files, for `reproduce --claims`": [
            (name, manifest.title) for name, manifest in claims.items()
        ],
        **algorithms,
        "Generators": [
            row
            for name, kind in GENERATORS.items()
            for row in ((name, kind.description), ("", f"({', '.join(kind.keys)})"))
        ],
        "Metrics": [(name, kind.label) for name, kind in METRICS.items()],
        "Overlays": [(name, kind.description) for name, kind in OVERLAYS.items()],
    }
    for number, (heading, rows) in enumerate(tables.items()):
        click.echo("\n" * (number > 0) + heading)
        print_table(rows)
