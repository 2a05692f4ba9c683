"""Help pages, completion, and the hints that lead from one command to the next."""

import os
import re
import shlex
import subprocess

import pytest
from helpers import COMMAND, DEADLINE, PINNED, ROOT, cli, write_last_oil_prices

NAMES = re.findall(r"^  ([a-z]+)  ", cli("--help").stdout, re.MULTILINE)


def test_the_commands_come_in_groups_and_are_all_documented():
    assert len(re.findall(r"^[A-Z][\w ]+:$", cli("--help").stdout, re.MULTILINE)) == 5
    assert set(NAMES) == set(
        re.findall(r"^\| `([a-z]+)[ `]", (ROOT / "docs/commands.md").read_text("utf-8"), re.MULTILINE)
    )


@pytest.mark.parametrize("name", NAMES)
def test_help_shows_no_python_types(name):
    assert not re.search(r"[<{]\w|x>=|\b(TEXT|FLOAT|INTEGER|None)\b", cli(name, "--help").stdout)


@pytest.mark.parametrize(
    ("typed", "completed"),
    [
        ("pre", "predict"),
        ("fit --trans", "--transform"),
        ("fit x --model stu", "student-t"),
        ("rare --method boo", "bootstrap"),
    ],
)
def test_the_shell_completes(typed, completed):
    asked = {
        "_ABCSTABLE_COMPLETE": "complete_bash",
        "COMP_WORDS": f"abcstable {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    assert subprocess.check_output(COMMAND, env=os.environ | asked, text=True, timeout=DEADLINE).split() == [
        completed
    ]


@pytest.mark.slow
def test_the_hints_lead_from_prices_to_a_tested_quantile():
    write_last_oil_prices("oil.csv", 1300)
    words, seen = ["fit", "oil.csv", "--transform", "log-returns", "--out", "my runs"], []
    for _ in range(5):
        result = cli(*words, *PINNED * ("--model" in words), "--seed", 1, "--no-report")
        assert result.exit_code == 0, result.stderr
        seen.append(words[0])
        _, *words = shlex.split(result.stdout.splitlines()[-1])
    assert seen == ["fit", "fit", "fit", "predict", "backtest"]
