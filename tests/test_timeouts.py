"""model.timeout: it ends any call that hangs, and nothing that is merely slow to start."""

import pytest
from helpers import check, samples_of
from test_fragile_code import RARELY, TINY, with_line
from test_user_models import BATCHED, LIKELIHOOD, MEAN, assert_exact, run

from abcstable.errors import ModelError
from abcstable.models.user import isolation


def with_timeout(source, seconds=0.3, batched=False, **changes):
    model = {"file": "mine.py", "timeout": seconds, "batched": batched}
    return run(f"import time\n{source}", model=model, **changes)


@pytest.mark.slow
def test_a_slow_first_call_changes_nothing():
    source = with_line("import scipy.stats; STARTED or STARTED.append(time.sleep(1.2))", "STARTED = []")
    result = with_timeout(source, 1, workers=2, algorithm=TINY)
    assert "timeouts" not in {found.name for found in result.checks}
    assert samples_of(result.path) == samples_of(run(with_line("pass"), algorithm=TINY).path)


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [0.15, 1e6])
def test_a_run_whose_every_call_times_out_stops_and_says_so(seconds, monkeypatch):
    monkeypatch.setattr(isolation, "_FIRST_ALLOWANCE", 1.0)
    monkeypatch.setattr(isolation, "_LEAST_ALLOWANCE", 0.3)
    with pytest.raises(ModelError, match=r"every call of simulate .* Raise model\.timeout from 0\.05"):
        with_timeout(with_line(f"time.sleep({seconds})"), 0.05)


@pytest.mark.slow
def test_a_summarise_that_hangs_is_rejected_and_counted():
    hang = "abs(x[0] - 503) < 0.001 and time.sleep(1e6)"
    result = with_timeout(MEAN + f"def summarise(x):\n    {hang}\n    return [x.mean(), x.max()]\n")
    assert 0 < result.record["invalid_simulations"] < 100
    assert check(result, "timeouts").status == "warn"
    assert_exact(result)


@pytest.mark.slow
def test_a_likelihood_that_hangs_is_rejected_and_counted():
    source = MEAN + LIKELIHOOD.replace("    return", f"    {RARELY} and time.sleep(1e6)\n    return")
    result = with_timeout(source, algorithm={"name": "likelihood", "draws": 1000})
    assert check(result, "timeouts").status == "warn"
    assert_exact(result)


@pytest.mark.slow
def test_a_constraint_that_hangs_is_named():
    with pytest.raises(ModelError, match=r"longer than model\.timeout .* in allowed, with mean=5"):
        with_timeout(MEAN + "def allowed(mean):\n    return mean < 503 or time.sleep(1e6)\n")


@pytest.mark.slow
def test_a_batch_that_had_to_be_split_is_mentioned():
    source = BATCHED.replace("    return", "    len(mean) > 400 and time.sleep(1)\n    return")
    result = with_timeout(source, batched=True, algorithm=TINY)
    assert result.record["invalid_simulations"] == 0
    assert "a seed may not repeat this run" in check(result, "timeouts").message
