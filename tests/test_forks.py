import subprocess
import sys

import pytest
from helpers import DEADLINE

SCRIPT = """
import os, pathlib
from abcstable.execution import forks
{first}
wait = forks.aside(lambda: pathlib.Path({name!r}).write_text(str(os.getpid())))
wait()
print(pathlib.Path({name!r}).read_text() == str(os.getpid()))
"""


def script(first, name):
    code = SCRIPT.format(first=first, name=str(name))
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=DEADLINE)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize(("first", "in_this_process"), [("", True), ("forks.allow()", False)])
def test_a_call_runs_in_a_copy_only_where_that_is_allowed(first, in_this_process, tmp_path):
    assert script(first, tmp_path / "file").stdout == f"{in_this_process}\n"


def test_the_error_of_a_copy_is_raised_once_in_the_caller(tmp_path):
    done = script("forks.allow()", tmp_path / "missing" / "file")
    assert (done.returncode, done.stdout, done.stderr.count("FileNotFoundError")) == (1, "", 1)
