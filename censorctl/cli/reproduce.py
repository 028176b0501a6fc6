"""`censorctl reproduce`."""

from __future__ import annotations

import dataclasses
import textwrap
from typing import TYPE_CHECKING, Any

import click

from censorctl.cli._columns import print_table
from censorctl.cli._running import Options, run_experiments, run_options

if TYPE_CHECKING:
    from censorctl.report.claims.verdicts import CheckedPanel


@click.command("reproduce")
@click.option("--quick", is_flag=True, help="A few runs of each figure, judging only what they support.")
@click.option(
    "--strict", is_flag=True, help="Also fail if data are missing, or a full run leaves a claim undecided."
)
@click.option("--only", multiple=True, metavar="CONFIG", help="Run just this figure. May be repeated.")
@click.option(
    "--claims",
    default="",
    metavar="FILE|NAME",
    help="Your own claims file, or a shipped one (see `censorctl list`), in place of the paper's.",
)
@run_options
def command(quick: bool, strict: bool, only: tuple[str, ...], claims: str, **given: Any) -> None:
    """Run the whole paper and check each of its claims.

    Writes index.html, claims.json and junit.xml. Exits 1 if a verdict contradicts the expected one.
    """
    options = Options(**given)
    from censorctl.experiment.config.shipped import MANIFEST, find_claims
    from censorctl.report.claims.reproduction import Reproduction

    path = find_claims(claims) if claims else MANIFEST
    reproduction = Reproduction(path, options.changes(), quick=quick, strict=strict, only=only)
    for notice in reproduction.skipped():
        click.echo(f"Skipped {notice}", err=True)
    out, note = reproduction.destination(options.out, replace=options.replace)
    if note:
        click.echo(f"Note: {note}", err=True)
    ended = run_experiments(reproduction.experiments, dataclasses.replace(options, out=out))
    panels, written = reproduction.report(ended, out)
    _print_verdicts(panels)
    click.echo("Wrote")
    for path in written:
        click.echo(f"  {click.format_filename(path)}")
    _exit_on_failures(panels)


def _print_verdicts(panels: list[CheckedPanel]) -> None:
    from censorctl.report.claims.verdicts import summary_sentence
    from censorctl.report.numbers import counted, number

    rows, remarks = [("claim", "verdict", "expected", "measured")], []
    left_out = [panel for panel in panels if panel.attempt.status == "omitted"]
    kept = [panel for panel in panels if panel.attempt.earlier]
    for panel in (p for p in panels if p.attempt.status != "omitted" and not p.attempt.earlier):
        for check in panel.checks:
            worst = check.judgement and check.judgement.worst
            measured = number(worst.value) if worst else ""
            rows.append((check.claim.id, check.verdict, check.claim.expected, measured))
            if check.remark and panel.result is not None:
                remarks.append(f"{check.claim.id}: {check.remark}")
    print_table(rows, right=[3])
    if left_out:
        names = ", ".join(panel.panel.config for panel in left_out)
        remarks.append(f"Not run ({left_out[0].attempt.reason}): {names}")
    if kept:
        remarks.append(f"The verdicts of {counted(len(kept), 'figure')} are kept from an earlier command.")
    for paragraph in (*remarks, summary_sentence(panels)):
        click.echo(textwrap.fill(paragraph, 80, break_on_hyphens=False))


def _exit_on_failures(panels: list[CheckedPanel]) -> None:
    """The exit code answers for the figures that this command ran, and not for those kept from before."""
    from censorctl.report.claims.verdicts import failures

    for line in failures([panel for panel in panels if panel.attempt.earlier]):
        click.echo(f"Failed earlier, and not run again: {line}", err=True)
    failed = failures([panel for panel in panels if not panel.attempt.earlier])
    for line in failed:
        click.echo(f"Failed: {line}", err=True)
    if failed:
        raise click.exceptions.Exit(1)
