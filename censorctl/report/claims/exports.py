"""The verdicts for programs: claims.json and JUnit XML."""

import json
import re
from typing import Any
from xml.etree import ElementTree

from censorctl.report.claims.judging import CONFIDENCE
from censorctl.report.claims.record import Record
from censorctl.report.claims.verdicts import Check, CheckedPanel, failures, summary_sentence, tally

_FORMAT_VERSION = 1


def claims_json(record: Record, panels: list[CheckedPanel]) -> bytes:
    tree = {
        "format_version": _FORMAT_VERSION,
        "passed": not failures(panels),
        "summary": summary_sentence(panels),
        "quick": record.quick,
        "changes": record.changes,
        "confidence": CONFIDENCE,
        "counts": tally(panels),
        "claims": [_claim(panel, check) for panel in panels for check in panel.checks],
        "figures": [
            {
                "config": panel.panel.config,
                "status": panel.attempt.status,
                "reason": panel.attempt.reason or None,
                "earlier": panel.attempt.earlier and panel.attempt.earlier.model_dump(),
            }
            for panel in panels
        ],
    }
    return (json.dumps(tree, indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()


def _claim(panel: CheckedPanel, check: Check) -> dict[str, Any]:
    worst = check.judgement.worst if check.judgement else None
    return {
        "id": check.claim.id,
        "figure": panel.panel.title,
        "config": panel.panel.config,
        "ours": check.ours,
        "text": check.claim.text,
        "rule": check.rule,
        "verdict": check.verdict,
        "expected": check.claim.expected,
        "failure": check.failure,
        "measured": worst and worst.value,
        "uncertainty": worst and (worst.high - worst.low) / 2,
        "interval": worst and [worst.low, worst.high],
        "runs": panel.result.runs if panel.result else 0,
        "points": [point._asdict() for point in check.judgement.points] if check.judgement else [],
        "cause": check.claim.cause,
        "remark": check.remark or None,
    }


def junit_xml(panels: list[CheckedPanel]) -> bytes:
    """One suite a figure: a case for its run, and one for each claim. An expected failure passes."""
    root = ElementTree.Element("testsuites", name="censorctl reproduce")
    for panel in panels:
        suite = ElementTree.SubElement(root, "testsuite", name=panel.panel.config)
        _case(suite, "run", panel.failure, panel.attempt.reason if panel.result is None else None, "")
        for check in panel.checks:
            undecided = (
                (check.remark or "inconclusive") if check.verdict in ("skipped", "inconclusive") else None
            )
            details = (
                f"{check.claim.text}\n{check.rule}\nmeasured: {check.measured}\nverdict: {check.verdict}"
            )
            _case(suite, check.claim.id, check.failure, undecided, details)
    for element in (root, *root):
        counts = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
        element.attrib |= {name: str(len(element.findall(f".//{tag}"))) for name, tag in counts.items()}
    ElementTree.indent(root)
    text = ElementTree.tostring(root, encoding="unicode")
    # An estimator's error message may hold characters that XML has no way to write.
    legal = re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", text)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{legal}\n'.encode(errors="replace")


def _case(
    suite: ElementTree.Element, name: str, failure: str | None, skipped: str | None, details: str
) -> None:
    case = ElementTree.SubElement(suite, "testcase", classname=suite.attrib["name"], name=name)
    if failure:
        ElementTree.SubElement(case, "failure", message=failure).text = details
    elif skipped:
        ElementTree.SubElement(case, "skipped", message=skipped)
    if details:
        ElementTree.SubElement(case, "system-out").text = details
