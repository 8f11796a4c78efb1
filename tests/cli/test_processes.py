"""The command as a real process: pipes, signals and terminals."""

import os
import shlex
import signal
import subprocess
import sys

import pytest

import birctl
from birctl.base.allotment import available_cpus
from birctl.cli import console
from tests.support import BIRCTL, SAMPLE, on_terminal

HOSTILE = SAMPLE.read_text().replace("s24", "[bold]x\x1b[2J").replace("reading", "[red]r\x1b[2J")


@pytest.mark.parametrize("to", ["csv", "parquet"])
def test_a_pipeline(to):
    command = shlex.join(BIRCTL)
    steps = [f"simulate --rows 20 --cols 90 --to {to}", f"impute - --to {to}", "rank - --strict"]
    line = " | ".join(f"{command} {step}" for step in steps)
    done = subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    top = int(done.stdout.splitlines()[1].split(",")[0])
    assert birctl.simulate(rows=20, cols=90).theta[top] > 0.9


def test_a_closed_pipe_ends_the_run_silently():
    command = [*BIRCTL, "simulate", "--cols", "5000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_while_writing_leaves_the_older_file(tmp_path, number, status):
    (tmp_path / "out.csv").write_text("old")
    line = "simulate --cols 2000000 --out-layout long --verbose -o out.csv"
    with subprocess.Popen(
        [*BIRCTL, *line.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert b"writing" in process.stderr.readline()
        process.send_signal(number)
        assert b"Traceback" not in process.stderr.read()
        assert process.wait() == status
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out.csv": "old"}


@pytest.mark.parametrize("command", ["rank", "impute --monotone", "evaluate --folds 2"])
def test_a_terminal_gets_a_table_with_labels_as_text(tmp_path, command):
    (tmp_path / "in.csv").write_text(HOSTILE)
    shown = on_terminal([*BIRCTL, *command.split(), tmp_path / "in.csv"], NO_COLOR="1")
    assert "─" in shown
    assert "\x1b[2J" not in shown
    assert ("[bold]x\\x1b[2J" if command == "rank" else "[red]r\\x1b[2J") in shown


def test_help_loads_nothing_heavy():
    code = "from birctl.cli.main import run, sys; run(['-h']); assert 'numpy' not in sys.modules"
    assert b"impute" in subprocess.check_output([sys.executable, "-c", code])


def test_version_and_completion(cli):
    assert cli("--version").out == f"birctl {birctl.__version__}\n"
    asked = {"_BIRCTL_COMPLETE": "complete_bash", "COMP_WORDS": "birctl im", "COMP_CWORD": "1"}
    assert subprocess.check_output(BIRCTL, env=os.environ | asked).split() == [b"impute"]


def test_a_log_gets_infrequent_plain_lines(monkeypatch, capsys):
    clock = iter(range(100))
    monkeypatch.setattr(console.time, "monotonic", lambda: next(clock))
    display = console.ProgressDisplay(quiet=False, verbose=False)
    for done in range(1, 41):
        display("fitting", done, None)
    assert capsys.readouterr().err == "[16.0 s] fitting round 16\n[32.0 s] fitting round 32\n"


def test_threads_follow_the_slurm_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cpus() == 1


def test_an_ascii_terminal_gets_other_letters_spelled_out(tmp_path):
    (tmp_path / "in.csv").write_text(SAMPLE.read_text().replace("s24", "é"), encoding="utf-8")
    assert "\\xe9" in on_terminal([*BIRCTL, "rank", tmp_path / "in.csv"], PYTHONIOENCODING="ascii")


@pytest.mark.parametrize("spelling", ["-q -o b.csv", "-qob.csv", "-qo b.csv", "--output=b.csv -q"])
def test_every_spelling_of_an_option_does_the_same(cli, tmp_path, spelling):
    line = "rank --items Team --by Judge"
    cli(f"{line} --quiet --output a.csv", SAMPLE.with_name("judging.csv"))
    assert cli(f"{line} {spelling}", SAMPLE.with_name("judging.csv")).err == ""
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
