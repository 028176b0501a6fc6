"""What the command group does for every command: repeated options, a failing output, and signals."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from censorctl.cli import main

POSIX = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs signals and /dev/full")
CONTEXT = click.Context(main)


@pytest.fixture(autouse=True)
def in_folder_with_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text("x,y\n1,2\n2,3\n4,9\n")


@pytest.mark.parametrize("name", main.list_commands(CONTEXT))
def test_no_option_loses_its_first_value(name):
    for option in main.get_command(CONTEXT, name).params:
        if (
            isinstance(option, click.Option)
            and not option.multiple
            and (option.secondary_opts or not option.is_flag)
        ):
            first, last = option.opts[0], option.opts[-1]
            twice = [first, *option.secondary_opts] if option.is_flag else [f"{first}=1", last, "2"]
            result = CliRunner().invoke(main, [name, *twice])
            assert result.exit_code == 2
            assert first in result.stderr.splitlines()[-1]
            assert "more than once" in result.stderr


def test_the_same_value_may_be_given_twice():
    result = CliRunner().invoke(main, "fit t.csv --target y --target y --json --json --na 7 --na 8")
    assert result.exit_code == 0, result.output


@POSIX
@pytest.mark.parametrize("redirection", [">/dev/full", ">&-"])
@pytest.mark.parametrize("command", ["--help", "fit t.csv --target y --out m.json"])
def test_a_failing_standard_output_gives_one_line(command, redirection):
    done = subprocess.run(
        f"'{sys.executable}' -m censorctl {command} {redirection}", shell=True, capture_output=True, text=True
    )
    [line] = [line for line in done.stderr.splitlines() if not line.startswith("Note")]
    assert (done.returncode, line.rpartition(":")[0]) == (1, "Error: cannot write to standard output")
    assert Path("m.json").exists() == ("fit" in command)


@POSIX
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_old_output_and_no_temporary_file(number):
    CliRunner().invoke(main, "fit t.csv --target y --out m.json")
    Path("p.csv").write_text("old")
    command = [sys.executable, "-m", "censorctl", "predict", "m.json", "-", "--out", "p.csv"]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        # More than the first blocks, so that the output is begun and the command waits for further rows.
        process.stdin.write(b"x,y\n" + b"1,2\n" * 1_200_000)
        process.stdin.flush()
        deadline = time.monotonic() + 120
        while not list(Path().glob(".*.tmp")):
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.02)
        process.send_signal(number)
        assert (process.wait(60), process.stderr.read().strip()) == (128 + number, b"Interrupted.")
    assert (sorted(os.listdir()), Path("p.csv").read_text()) == (["m.json", "p.csv", "t.csv"], "old")
