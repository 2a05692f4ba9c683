import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import COMMAND, DEADLINE, ROOT

from abcstable.experiment.config.catalogue import catalogue
from abcstable.experiment.config.schema import Budget, Config, Data

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def rows(section):
    text = page("config.md").split(f"## {section}\n")[1].split("\n## ")[0]
    return dict(re.findall(r"^\| `([^`]+)` \| ([^|]*)\|", text, re.MULTILINE))


def test_the_config_reference_has_every_key_and_no_other():
    nested = {"data": Data, "budget": Budget}
    keys = {f"{key}.{inner}" for key, model in nested.items() for inner in model.model_fields}
    assert rows("Keys").keys() == keys | (Config.model_fields.keys() - nested.keys())


def test_the_config_reference_has_every_option_with_its_default():
    plugins = catalogue()["algorithms"] | catalogue()["statistics"]
    defaults = {
        f"{name}.{key}": option["default"]
        for name, entry in plugins.items()
        for key, option in entry["options"].items()
    }
    documented = rows("Options")
    assert documented.keys() == defaults.keys()
    for key, default in defaults.items():
        if isinstance(default, str | int | float):
            assert documented[key].strip() == f"`{str(default).lower()}`"


def test_every_check_has_an_entry_that_says_what_to_do():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "abcstable").rglob("*.py"))
    names = set(re.findall(r'(?:Check|judge|_judged)\(\s*"([a-z-]+)"', source))
    entries = re.findall(r"^\| (`[^|]+) \| [^|]+ \| [^|]+ \|$", page("diagnostics.md"), re.MULTILINE)
    assert len(names) > 50
    assert names <= set(re.findall(r"`([^`]+)`", "".join(entries)))


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for file, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", path.read_text(encoding="utf-8"))
    ):
        target = path.parent / (file or path.name)
        assert target.exists()
        headings = anchor and re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "guide", ["docs/plugins.md", pytest.param("tests/released/0.3/plugins.md", marks=pytest.mark.slow)]
)
def test_the_plugin_guide_installs_and_runs(guide):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (ROOT / guide).read_text(encoding="utf-8"), re.DOTALL))
    Path("package").mkdir()
    for name, language in [
        ("package/pyproject.toml", "toml"),
        ("package/my_abc.py", "python"),
        ("c.yaml", "yaml"),
    ]:
        Path(name).write_text(blocks[language], encoding="utf-8")
    offline = ["--no-index", "--no-build-isolation", "--no-deps", "--quiet"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", "site", "./package"],
        check=True,
        timeout=DEADLINE,
    )

    environment = os.environ | {"PYTHONPATH": str(Path("site").resolve())}
    found = json.loads(
        subprocess.check_output([*COMMAND, "run", "c.yaml", "--json"], env=environment, timeout=DEADLINE)
    )
    delta = found["summary"]["delta"]
    assert found["stop_reason"] == "enough draws were kept"
    assert abs(delta["mean"] - 3) < 4 * delta["sd"] < 2
    assert "count: 5" in (Path(found["run_dir"]) / "config.yaml").read_text()
