"""The second process that trains every other network."""

import os
import time
from functools import partial

import pytest

from abcstable.execution.executor import go_on
from abcstable.execution.local import Helper
from tests.helpers import DEADLINE


@pytest.fixture
def helper():
    yield (made := Helper())
    made.close()


def where(label, home, tick, leaves=None, awaits=None):
    """The calls keep step by the files that they leave and wait for."""
    if leaves:
        leaves.touch()
    deadline = time.monotonic() + DEADLINE
    while awaits and not awaits.exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    if label == "fragile" and os.getpid() != home:
        os._exit(1)
    return label, os.getpid() == home


@pytest.mark.parametrize(("second", "is_made_here"), [("sound", False), ("fragile", True)])
def test_results_keep_their_order_and_a_lost_call_is_made_here(helper, tmp_path, second, is_made_here):
    home, begun = os.getpid(), tmp_path / "begun"
    calls = [
        partial(where, "a", home, awaits=begun),
        partial(where, second, home, leaves=begun),
        partial(where, "c", home),
    ]
    assert helper.side_by_side(calls, go_on) == [("a", True), (second, is_made_here), ("c", True)]


def test_a_call_that_waits_behind_a_long_one_is_taken_back(helper, tmp_path):
    home, begun, done = os.getpid(), tmp_path / "begun", tmp_path / "done"
    short = [partial(where, "a", home, awaits=begun), partial(where, "b", home, leaves=done)]
    long = partial(where, "long", home, leaves=begun, awaits=done)
    found = helper.side_by_side([partial(helper.side_by_side, short), long], go_on)
    assert found == [[("a", True), ("b", True)], ("long", False)]
