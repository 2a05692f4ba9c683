"""Every command and code block of the README and the docs, page by page, in a copy of what they need."""

import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import PINNED, ROOT, write_last_oil_prices
from test_docs import PAGES

# What would take long is shortened. An install is left to `make wheel`, which does one for real.
OIL_ROWS = 800
FEW_SIMULATIONS = "algorithm.simulations=1500 algorithm.pilots=3"
SHORTER = {
    r"^(make (demo|test|bench)|pip install|\. \.venv).*": ":",
    r"--replicates \d+": "--replicates 3",
    r"algorithm.simulations=\d+": FEW_SIMULATIONS,
    r"(abcstable run (configs/(toads|epidemic|ma2|two-species|spectral|weekly)|mine).yaml)(?!.*budget)": (
        rf"\1 {FEW_SIMULATIONS}"
    ),
    r"(abcstable choose \S+csv)": r"\1 algorithm.draws=150",
    r"(abcstable choose \S+yaml.*)": rf"\1 {FEW_SIMULATIONS}",
    r"(algorithm=likelihood)": r"\1 algorithm.draws=150",
    r"(abcstable fit .*--model (volatility|leverage))(?=\s*(#|--|$))": " ".join([r"\1", *PINNED]),
    r"(abcstable run configs/(table|schools|study|paper).yaml)": r"\1 budget.simulations=20000",
}


def blocks(page):
    return re.findall(r"```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_page_runs_as_written(page):
    for folder in ("configs", "docs/examples", "tests/chains", "tests/family", "tests/faults", "tests/tails"):
        shutil.copytree(ROOT / folder, folder)
    write_last_oil_prices("configs/data/wti.csv", OIL_ROWS)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment["HOME"] = str(Path.cwd())
    for language, text in blocks(page):
        assert language in ("sh", "python", "yaml", "toml", "text")
        if language == "sh":
            for long, short in (SHORTER | {"8786": free_port(), "8787": free_port()}).items():
                text = re.sub(long, short, text, flags=re.MULTILINE)
        if language == "yaml":
            assert "data" in yaml.safe_load(
                text
            )  # test_docs runs the plugin's, and the page's commands any other
        if language == "text":
            assert not re.search("^abcstable ", text, re.MULTILINE)
        if words := {"sh": ["bash", "-e"], "python": [sys.executable]}.get(language):
            done = subprocess.run(
                [*words, "-c", text], env=environment, capture_output=True, text=True, timeout=600
            )
            assert done.returncode == 0, f"{text}\n{done.stderr}"


def test_the_files_that_the_docs_quote_are_as_quoted():
    quoted = dict(blocks(ROOT / "docs/models.md")[::-1])
    assert yaml.safe_load(quoted["yaml"]) == yaml.safe_load((ROOT / "configs/ma2.yaml").read_text())
    assert quoted["python"].splitlines()[-1] in (ROOT / "configs/models/ma2.py").read_text()
