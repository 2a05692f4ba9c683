"""The files that `abcstable init` writes."""

import ast
import json
import os
from importlib.resources import files
from pathlib import Path

from abcstable.errors import InputError
from abcstable.experiment.config.catalogue import model_from
from abcstable.models.base import DEFAULT_MODEL

_EXAMPLE = {
    "level": (1, "{dist: normal, mean: 0, sd: 10}"),
    "memory": (0.6, "{dist: uniform, low: -0.95, high: 0.95}"),
    "noise": (0.5, "{dist: log-uniform, low: 0.01, high: 10}"),
}
_PLACEHOLDER = 0.5, "{dist: uniform, low: 0, high: 1}  # set a range that suits it"
_CONFIG = """\
seed: 1
model: {model}

data:
  truth: {{{truth}}}
  n: 300
  # To fit a file, replace the two lines above. Its path is relative to this config.
  # file: data.csv
  # column: x

{priors}
algorithm: auto  # auto | rejection | mcmc | smc-prc | likelihood
"""


def starter_files(config: Path, model: str) -> dict[Path, str]:
    """A model file that exists already is kept, and the config is made to suit it."""
    if model == DEFAULT_MODEL:
        return {config: _resource("starter.yaml")}
    if not model.lower().endswith(".py"):
        chosen = model_from(model)
        truth = {parameter.name: parameter.default or 0 for parameter in chosen.parameters}
        return {config: _config(chosen.name, truth, "# Priors that are left out follow the data's scale.\n")}

    file = Path(model)
    parameters = (
        {name: _EXAMPLE.get(name, _PLACEHOLDER) for name in _arguments(file)} if file.exists() else _EXAMPLE
    )
    priors = "".join(f"  {name}: {prior}\n" for name, (_, prior) in parameters.items())
    text = _config(
        json.dumps(Path(os.path.relpath(file, config.parent)).as_posix(), ensure_ascii=False),
        {name: value for name, (value, _) in parameters.items()},
        f"priors:  # one for each parameter of simulate; a number fixes it\n{priors}",
    )
    return {config: text} if file.exists() else {file: _resource("starter_model.txt"), config: text}


def _config(model: str, truth: dict[str, float], priors: str) -> str:
    values = ", ".join(f"{name}: {value:g}" for name, value in truth.items())
    return _CONFIG.format(model=model, truth=values, priors=priors)


def _arguments(file: Path) -> list[str]:
    """Of its simulate, after rng and n. The file is parsed, not run."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{file} cannot be read ({error}). Correct it, or give a new name.") from None
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and node.name == "simulate":
            return [
                argument.arg for argument in (*node.args.posonlyargs, *node.args.args, *node.args.kwonlyargs)
            ][2:]
    raise InputError(f"{file} exists, but has no function simulate. Add one, or give a new name.")


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
