"""The `learned` statistic of the classical algorithms, on features of unknown behaviour."""

import pytest
from helpers import QUICK, check
from test_table_models import EXPECTED, assert_near, run

CLASSICAL = {"algorithm": QUICK["smc-prc"], "statistic": "learned", "adjust": "linear"}


@pytest.mark.slow
def test_two_modes_are_not_missed_in_silence():
    """The check's figure is 0.53 ± 0.15 over seeds, so about one run in six only warns."""
    found = [check(run("two_modes", CLASSICAL, seed=seed), "linearity") for seed in (1, 2, 3)]
    assert "fail" in [each.status for each in found]
    assert all(each.status != "pass" and "auto" in each.message for each in found)


@pytest.mark.slow
def test_rows_unlike_the_data_are_not_taken_for_near():
    result = run("predators", CLASSICAL)
    assert_near(result, EXPECTED["predators"]["posterior"], 0.5, (0.8, 1.25))
    assert check(result, "linearity").status == "pass"
