"""The second process that trains every other network."""

import os
from functools import partial

import pytest

from abcstable.execution.executor import go_on
from abcstable.execution.helper import Helper


def where(label, home, tick):
    if label == "fragile" and os.getpid() != home:
        os._exit(1)
    return label, os.getpid() == home


@pytest.mark.parametrize(("second", "is_made_here"), [("sound", False), ("fragile", True)])
def test_results_keep_their_order_and_a_lost_call_is_made_here(second, is_made_here):
    helper = Helper()
    try:
        found = helper.side_by_side(
            [partial(where, label, os.getpid()) for label in ("a", second, "c")], go_on
        )
    finally:
        helper.close()
    assert found == [("a", True), (second, is_made_here), ("c", True)]
