from pathlib import Path

import pytest
from helpers import ROOT, cli, refused
from hypothesis import given
from hypothesis import strategies as st

from abcstable.errors import InputError
from abcstable.experiment.config import yaml_text
from abcstable.experiment.config.document import Document
from abcstable.experiment.config.members import members_of

CLEAN = """\
seed: 1
data:
  truth: {alpha: 1.7, beta: 0.9, gamma: 10, delta: 10}
  n: 1000
algorithm:
  name: smc-prc
  particles: 500
budget:
  simulations: 1000000
"""


def load(content, *overrides):
    Path("c.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return Document.read(Path("c.yaml")).overridden(overrides).validate()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("# café\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  ", "\t").replace("seed: ", "seed:\t"),
        CLEAN.replace("  n:", "\tn:"),
        CLEAN.replace("  ", "\xa0\xa0"),
        CLEAN.replace("1000000", "1e6").replace("1000", "1_000"),
        CLEAN.replace("smc-prc", "SMC_PRC"),
        CLEAN.replace("gamma: 10, delta: 10", "gamma: &ten 10, delta: *ten"),
    ],
)
def test_a_config_saved_another_way_reads_the_same(content):
    assert load(content) == load(CLEAN)


LAUGHS = "a0: &a0 [x, x, x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("particles", "partciles"),
            r"line 7: algorithm.partciles: unknown key for smc-prc. Did you mean 'particles'",
        ),
        (CLEAN + "prior: {}", "line 10: prior: unknown key. Did you mean 'priors'"),
        (CLEAN + "seed: 2", "line 10: the key 'seed' is repeated from line 1"),
        (CLEAN.replace("smc-prc", "smc"), "line 5: algorithm: unknown algorithm 'smc'.*smc-prc"),
        (CLEAN.replace("beta: 0.9", "beta: 1.1"), "line 3: data.truth.beta: beta must be between -1 and 1"),
        (CLEAN.replace("500", "5e9"), "line 7: algorithm.particles: .* 1000000"),
        (CLEAN.replace("500", "true"), "line 7: algorithm.particles: true is not"),
        (CLEAN.replace("n: 1000", "n: 1e9"), "line 4: data.n: .* 10000000"),
        (
            CLEAN + "priors:\n  alpha: {dist: uniform, low: 2, high: 1}",
            "line 11: priors.alpha: low must be below",
        ),
        (CLEAN + "priors:\n  alpha: {dist: uniform, low: 3, high: 4}", "priors.alpha: .* between 0.1 and 2"),
        (CLEAN + "priors:\n  gamma: {dist: unifrom}", "priors.gamma.dist: .*Did you mean 'uniform'"),
        (CLEAN + "priors: {alpha: 2, beta: 0, gamma: 1, delta: 0}", "every parameter is fixed"),
        (CLEAN + "epsilon: [1, 2]", "line 10: epsilon: ε must not rise"),
        (CLEAN + "epsilon: {from: 5, to: 1}", "epsilon.steps: this key is required"),
        (CLEAN + "budget2: {seconds:5}", "needs a space after its colon"),
        (CLEAN + "kernel: box", "line 10: kernel: .*'gaussian'"),
        (CLEAN + "name: [a", "line 10: not valid YAML"),
        (CLEAN + "name: !!python/name:os.getcwd", "line 10: the tag .* is not allowed"),
        ("seed: 1", "data: this key is required"),
        ("", "expected YAML keys"),
        (LAUGHS, "counting aliases"),
        ("a: &a [*a]", "levels deep"),
        ("a: " + "[" * 5000, "levels deep"),
        ("#" * 300_000, "at most 256 KiB"),
    ],
    ids=lambda text: text[-30:],
)
def test_errors_give_the_file_line_key_and_remedy(content, message):
    with pytest.raises(InputError, match=f"^c.yaml.*{message}"):
        load(content)


def test_overrides():
    config = load(
        CLEAN,
        "algorithm.particles=50",
        "statistic=[S1, S4]",
        "epsilon.target=1e-1",
        "priors.beta=-0.5",
        "name=a: b",
    )
    assert (config.algorithm.particles, config.schedule.target, config.priors.beta, config.name) == (
        50,
        0.1,
        -0.5,
        "a: b",
    )
    assert [statistic.name for statistic in config.statistic] == ["mcculloch", "ecf"]
    assert load(CLEAN, "algorithm=smc-prc").algorithm.particles == 500
    assert load(CLEAN, "algorithm=mcmc", "algorithm.chains=3").algorithm.chains == 3
    with pytest.raises(InputError, match=r"^override: budget.second: unknown key"):
        load(CLEAN, "budget.second=3")
    with pytest.raises(InputError, match="key=value"):
        load(CLEAN, "seed")


def test_likelihood_refuses_a_prior_below_its_range():
    with pytest.raises(InputError, match=r"priors.alpha: likelihood supports alpha from 0\.3"):
        load(CLEAN, "algorithm=likelihood", "priors.alpha={dist: uniform, low: 0.2, high: 2}")


def test_paths_are_relative_to_the_config():
    Path("deep").mkdir()
    Path("deep/c.yaml").write_text("data: {file: ../x.csv}")
    assert Path(Document.read(Path("deep/c.yaml")).validate().data.file).resolve() == Path("x.csv").resolve()


def test_an_ignored_setting_is_named():
    Path("c.yaml").write_text(CLEAN + "kernel: gaussian")
    result = cli("run", "c.yaml", "algorithm=auto", "algorithm.simulations=1000", "data.n=50", "--no-report")
    assert "c.yaml, line 10: kernel: auto ignores this setting" in result.stderr


def test_nothing_starts_before_every_member_is_valid():
    Path("c.yaml").write_text(CLEAN + "sweep:\n  statistic: [S1, S9]")
    refused(cli("run", "c.yaml"), "line 11", "S9")
    refused(cli("run", "c.yaml", f"sweep.seed={list(range(2000))}"), "more than 1,000")
    assert not Path("runs").exists()


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_configs_are_valid_and_survive_a_round_trip(path):
    document = Document.read(path)
    for config in (
        each.validate() for each in (members_of(document) if "sweep" in document.values else [document])
    ):
        assert Document(yaml_text.parse(yaml_text.dump(config.as_settings()))[0]).validate() == config


@given(
    st.text(max_size=20)
    | st.sampled_from(["1e6", "1_0", "null", "a\tb", "it's\xa0", "no"])
    | st.floats(allow_nan=False, allow_infinity=False)
)
def test_any_value_survives_yaml(value):
    settings = {"key": value, "flow": {"key": value}}
    assert yaml_text.parse(yaml_text.dump(settings))[0] == settings


MANY = "".join(f"  p{at}: {{dist: uniform, low: 0, high: 1}}\n" for at in range(250))


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("particles: 500", r"line 10: particles: .* algorithm\.particles \(for likelihood, smc-prc\)"),
        ("transform: diff", r"as data\.transform\."),
        ("simulations: 500", r"budget\.simulations or algorithm\.simulations"),
        ("timeout: 5", r"model\.timeout"),
        ("model: sim.R", r"sim\.R is not a Python file.*subprocess\.run"),
        ("model: {file: ./simulator}", r"simulator is not a Python file.*subprocess\.run"),
        (f"model: m.py\npriors:\n{MANY}", "there are 250 .*parameters, and the limit is 200"),
    ],
    ids=lambda text: text[:15],
)
def test_a_refusal_points_to_what_was_meant(more, said):
    with pytest.raises(InputError, match=said):
        load(CLEAN + more)
