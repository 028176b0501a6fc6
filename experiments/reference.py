"""Refresh results/reference/ and its README.md, the verdicts, from full runs: `python experiments/reference.py`.

It runs `censorctl reproduce --strict` for every shipped claims file, and refreshes nothing unless all pass.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from censorctl.experiment.config.shipped import MANIFEST, shipped_claims
from censorctl.experiment.store.folder import load_result
from censorctl.report.claims.judging import CONFIDENCE
from censorctl.report.claims.manifest import Manifest, read_manifest
from censorctl.report.claims.page import data_credits
from censorctl.report.claims.record import read_record
from censorctl.report.claims.verdicts import Check, CheckedPanel, check_all, summary_sentence
from censorctl.report.tables.contents import ranking
from censorctl.report.tables.markup import markdown, markdown_text

ROOT = Path(__file__).resolve().parents[1]


class Report(NamedTuple):
    """What `reproduce` left in a folder."""

    folder: Path
    manifest: Manifest
    panels: list[CheckedPanel]


def read_report(folder: Path) -> Report:
    record = read_record(folder)
    assert record is not None
    results = {attempt.name: load_result(folder / attempt.name) for attempt in record.attempts.values()}
    return Report(folder, record.manifest, check_all(record, results))


def claim_row(check: Check, link: str) -> str:
    text = markdown_text(check.claim.text) + " (ours)" * check.claim.ours
    verdict = check.verdict
    if verdict != "holds":
        text, verdict = f"{text} *Cause:* {markdown_text(check.claim.cause or '')}", f"**{verdict}**"
    cells = (link, text, verdict, markdown_text(check.rule), markdown_text(check.measured or check.remark))
    return f"| {' | '.join(cells)} |"


def report_blocks(report: Report) -> list[str]:
    """Return the paragraphs and tables on one claims file."""
    manifest = report.manifest
    blocks = [f"## {manifest.title}", summary_sentence(report.panels), manifest.note]
    blocks += [f"![{one.title}]({one.name}.png)" for one in manifest.combined if one.summary]
    if links := [f"[{one.title}]({one.name}.png)" for one in manifest.combined if not one.summary]:
        blocks.append(f"With their panels together: {', '.join(links)}.")
    for section in manifest.sections:
        panels = [panel for panel in report.panels if panel.section is section]
        blocks += [f"### {section.title}", section.note]
        rows = ["| Figure | Claim | Verdict | Test | Measured |", "|---|---|---|---|---|"]
        for panel in panels:
            link = f"[{panel.panel.title}]({panel.panel.config}/figure.png)"
            rows += [claim_row(check, link) for check in panel.checks] or [f"| {link} | No claim. | | | |"]
            if panel.panel.rank and panel.result:
                blocks.append(f"**{panel.panel.title}.** {markdown(ranking(panel.result)).rstrip()}")
        blocks.append("\n".join(rows))
    return blocks


def verdicts_page(reports: list[Report]) -> str:
    results = [panel.result for report in reports for panel in report.panels if panel.result]
    meta = results[0].meta
    versions = ", ".join(f"{name} {meta['versions'][name]}" for name in ("python", "numpy", "scipy", "numba"))
    credits = dict.fromkeys(credit for result in results for credit in data_credits(result))
    blocks = [
        "# Verdicts",
        f"Each claim is tested at one or more points of a figure. The measurement shown is that of the point that "
        f"decides, with its {CONFIDENCE:.0%} confidence interval in brackets. The *keep* is the fraction of rows "
        "that a method uses; the *realised* keep is what it really used, and the *target* what it was asked for. "
        "[The manual](../../docs/results.md#claims) has the method.",
        "`python experiments/reference.py` writes this page and its folder. "
        f"This run was on {meta['cpu']} with {versions}.",
        *(block for report in reports for block in report_blocks(report)),
        *(["## Data", "\n".join(f"- {credit}" for credit in credits)] if credits else []),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def copy_reference(reports: list[Report], reference: Path) -> None:
    shutil.rmtree(reference, ignore_errors=True)
    for report in reports:
        for panel in report.panels:
            (reference / panel.panel.config).mkdir(parents=True, exist_ok=True)
            for file in ("summary.csv", "figure.png"):
                shutil.copyfile(
                    report.folder / panel.attempt.name / file, reference / panel.panel.config / file
                )
        for figure in report.manifest.combined:
            shutil.copyfile(report.folder / f"{figure.name}.png", reference / f"{figure.name}.png")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "results", help="where the full results go")
    parser.add_argument("--jobs", help="worker processes")
    arguments = parser.parse_args()
    reports = []
    for path in dict.fromkeys([MANIFEST, *shipped_claims().values()]):
        options = ["--claims", str(path), "--out", str(arguments.out)]
        options += ["--jobs", arguments.jobs] if arguments.jobs else []
        if code := subprocess.run(
            [sys.executable, "-m", "censorctl", "reproduce", "--strict", *options]
        ).returncode:
            return code
        reports.append(read_report(arguments.out / (read_manifest(path).folder or "")))
    page = verdicts_page(reports)
    copy_reference(reports, ROOT / "results" / "reference")
    (ROOT / "results" / "reference" / "README.md").write_text(page, encoding="utf-8")
    print("Refreshed results/reference/")
    return 0


if __name__ == "__main__":
    sys.exit(main())
