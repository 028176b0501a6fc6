"""Every claim of a reproduction with its verdict, in the words that all reports share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from censorctl.experiment.store.result import Result
from censorctl.report.claims.judging import Judgement, judge
from censorctl.report.claims.manifest import Claim, Panel, Section
from censorctl.report.claims.record import Attempt, Conditions, Record
from censorctl.report.claims.wording import listed, measurement, rule_of
from censorctl.report.numbers import counted

# Each verdict, as said of one claim and of several.
_VERBS = {
    "holds": ("holds", "hold"),
    "fails": ("fails", "fail"),
    "inconclusive": ("is inconclusive", "are inconclusive"),
    "skipped": ("was not run", "were not run"),
}


@dataclass(frozen=True)
class Check:
    """A claim and its judgement, which is None if its figure has no result."""

    claim: Claim
    ours: bool
    judgement: Judgement | None
    rule: str
    """What is measured, and the bounds that it must keep."""
    measured: str = ""
    remark: str = ""
    """Why the verdict does not rest on the measurement."""
    failure: str | None = None

    @property
    def verdict(self) -> str:
        return self.judgement.verdict if self.judgement else "skipped"


@dataclass(frozen=True)
class CheckedPanel:
    """A figure with its result, or with the reason why there is none. `failure` makes the command exit 1."""

    section: Section
    panel: Panel
    attempt: Attempt
    result: Result | None
    failure: str | None
    checks: list[Check]


def check_all(record: Record, results: Mapping[str, Result]) -> list[CheckedPanel]:
    """Judge the record's claims on `results`, which are keyed by folder name."""
    attempts = {config: _confirm(attempt, results) for config, attempt in record.attempts.items()}
    usable = {
        config: results[attempt.name] for config, attempt in attempts.items() if attempt.status == "done"
    }
    panels = []
    for section in record.manifest.sections:
        for panel in section.figures:
            attempt, strict = attempts[panel.config], record.conditions(panel.config).strict
            failed = attempt.status == "failed" or (attempt.status == "skipped" and strict)
            checks = [
                _check(claim, section.ours or claim.ours, panel.config, usable, attempt, record)
                for claim in panel.claims
            ]
            failure = attempt.reason if failed else None
            panels.append(CheckedPanel(section, panel, attempt, usable.get(panel.config), failure, checks))
    return panels


def _confirm(attempt: Attempt, results: Mapping[str, Result]) -> Attempt:
    """Claims are about the runs that `reproduce` made, and not about whatever now lies in their folder."""
    if attempt.status != "done":
        return attempt
    if attempt.name not in results:
        return Attempt(status="failed", reason="its stored result is missing, damaged or of a newer format")
    if results[attempt.name].meta.get("key") != attempt.key:
        return Attempt(
            status="skipped", reason="its result was since replaced by one with other settings or code"
        )
    return attempt


def _check(
    claim: Claim, ours: bool, config: str, usable: Mapping[str, Result], attempt: Attempt, record: Record
) -> Check:
    other_config = claim.to_config or config
    result, other = usable.get(config), usable.get(other_config)
    titles = {panel.config: panel.title for panel in record.manifest.panels}
    labels = {"of": _current_label(claim.of, result), "to": claim.to and _current_label(claim.to, other)}
    relabelled = claim.model_copy(update=labels)
    rule = rule_of(relabelled, result, other, titles.get(other_config, other_config))
    if result is None or other is None:
        return Check(claim, ours, None, rule, remark=attempt.reason or f"{claim.to_config} has no result")
    conditions, others = record.conditions(config), record.conditions(other_config)
    if conditions.changes != others.changes:
        return Check(claim, ours, None, rule, remark=f"{claim.to_config} was run with other options")
    judgement = judge(relabelled, result, other)
    measured = measurement(judgement.worst, claim, result) if judgement.worst else ""
    failure = _failure(
        claim, judgement, conditions.model_copy(update={"quick": conditions.quick or others.quick})
    )
    return Check(claim, ours, judgement, rule, measured, judgement.remark or "", failure)


def _current_label(label: str, result: Result | None) -> str:
    """A claim names a series as it was run, and its label may since have been edited in config.yaml."""
    pairs = zip(result.meta.get("series", ()), result.series, strict=False) if result else ()
    return next((series.label for stored, series in pairs if stored["label"] == label), label)


def _failure(claim: Claim, judgement: Judgement, conditions: Conditions) -> str | None:
    if {judgement.verdict, claim.expected} == {"holds", "fails"}:
        return f"expected '{claim.expected}', but the claim {judgement.verdict}"
    # Only with the listed settings and run counts is evidence that has gone weak a regression too.
    if conditions.quick or conditions.changes:
        return None
    if judgement.worst is None and judgement.verdict == "inconclusive":
        return f"cannot be measured: {judgement.remark}"
    if conditions.strict and judgement.verdict != claim.expected:
        return f"expected '{claim.expected}', but the verdict is '{judgement.verdict}'"
    return None


def tally(panels: Iterable[CheckedPanel]) -> dict[str, int]:
    verdicts = [check.verdict for panel in panels for check in panel.checks]
    return {verdict: verdicts.count(verdict) for verdict in _VERBS}


def summary_sentence(panels: Iterable[CheckedPanel]) -> str:
    """Return one sentence on how the claims fared. If only some are ours, the paper's are counted apart."""
    checks = [check for panel in panels for check in panel.checks]
    ours, papers = ([check for check in checks if check.ours == wanted] for wanted in (True, False))
    if ours and papers:
        return (
            f"Of the paper's {counted(len(papers), 'claim')}, {_fared(papers)}; "
            f"of our own {len(ours):,}, {_fared(ours)}."
        )
    return f"Of {counted(len(checks), 'claim')}, {_fared(checks)}." if checks else "No claims are made."


def _fared(checks: list[Check]) -> str:
    counts = {verdict: sum(check.verdict == verdict for check in checks) for verdict in _VERBS}
    if counts["skipped"] == len(checks):
        return "none was run"
    return listed([f"{count:,} {_VERBS[verdict][count > 1]}" for verdict, count in counts.items() if count])


def failures(panels: list[CheckedPanel]) -> list[str]:
    """Return everything that makes the reproduction fail, one line each."""
    lines = [f"{panel.panel.config}: {panel.failure}" for panel in panels if panel.failure]
    return lines + [
        f"{check.claim.id}: {check.failure}" for panel in panels for check in panel.checks if check.failure
    ]
