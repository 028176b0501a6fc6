"""From the `overlays` of a config to checked curves from theory."""

import dataclasses

from censorctl.data.source import Source
from censorctl.experiment.config.document import Document, Key
from censorctl.experiment.config.plugins import Bundle
from censorctl.experiment.config.schema import Config, Overlay
from censorctl.experiment.measure.overlays import OverlayKind, Setting, find_overlay
from censorctl.experiment.measure.task import Series, Theory
from censorctl.experiment.plan.series import index_of


def make_overlays(
    config: Config, document: Document, series: tuple[Series, ...], source: Source, bundle: Bundle
) -> tuple[Theory, ...]:
    """Tie every overlay to a series: the one that `of` names, or else the first with a censoring level.

    An overlay that is two curves gets its second one after all that the config lists.
    """
    labels = [one.label for one in series]
    listed: list[Theory] = []
    companions: list[Theory] = []
    for index, entry in enumerate(config.overlays):
        key: Key = ("overlays", index)
        with document.at(key):
            kind = find_overlay(entry.name, bundle)
        metrics = _metrics_of(entry, kind, config, document, key)
        if config.curve is not None and config.curve.x == "rows_used":
            raise document.error(key, "overlays are functions of the rows read, not of the rows used")
        ranks = [
            (not one.method.censors_non_adaptively, one.target_keep is None, one.target_keep == 1)
            for one in series
        ]
        of = ranks.index(min(ranks))
        if entry.of is not None:
            of = index_of(entry.of, labels, [one.method for one in series], document, (*key, "of"))
        with document.at(key, entry.name):
            for parameters in [one.parameters for one in series[of].candidates] or [series[of].parameters]:
                kind.check(Setting(dataclasses.replace(series[of], parameters=parameters), source))
        listed.append(Theory(entry.label or entry.name, entry.name, of, metrics))
        unlisted = kind.companion not in [other.name for other in config.overlays]
        if kind.companion and unlisted and series[of].target_keep is not None:
            label = f"{entry.label}, I(τ)" if entry.label else kind.companion
            companions.append(Theory(label, kind.companion, of, metrics))
        taken = [*labels, *(one.label for one in (*listed, *companions))]
        if twice := next((label for label in taken if taken.count(label) > 1), None):
            raise document.error(key, f"a second series named {twice!r}; give each its own 'label'")
    return (*listed, *companions)


def _metrics_of(
    entry: Overlay, kind: OverlayKind, config: Config, document: Document, key: Key
) -> tuple[str, ...]:
    """Return the metrics that an overlay is drawn on. One that names none goes on the first y axis."""
    if not (suitable := [name for name in config.metrics if name in (kind.metrics or config.metrics)]):
        raise document.error(key, f"{entry.name} goes with metric {' or '.join(kind.metrics)}")
    if entry.metric is not None:
        if entry.metric not in suitable:
            raise document.error((*key, "metric"), f"must be {' or '.join(suitable)}, not {entry.metric!r}")
        return (entry.metric,)
    return tuple(suitable) if kind.metrics else (min(suitable, key=lambda name: name == config.plot.x),)
