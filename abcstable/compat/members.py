"""Old members of today's classes. Each function is given its module, once that is imported."""

import functools
import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from abcstable.execution.executor import Executor

_FEATURES = "state.rounds.table.features"
_POOLED_STATE = {
    "course.pool": "rounds.table",
    "course.proposal": "rounds.proposal.mixture",
    "course.settled": "rounds.proposal.has_settled",
    "course.leads": "rounds.proposal.is_shaped",
    "course.rounds": "rounds.pilots",
    "course.answer": "rounds.answer",
    "left": "spent.left",
    "rehearsals": "spent.ahead",
}


def problem(module: Any) -> None:
    def prepare(self: Any, rng: Any) -> None:
        import_module("abcstable.inference.classical.comparison").prepare(self, rng)

    module.Problem.prepare = prepare


def prior(module: Any) -> None:
    module.Prior.frame = property(lambda self: self.stated_in)
    module.Prior.__init__ = _defaulting(module.Prior.__init__, "model", _stable)
    make = module.Marginal.__init__

    def marginal(self: Any, name: Any, spec: Any) -> None:
        stable = _stable() if isinstance(name, str) else None
        make(self, stable.parameters[stable.parameter_names.index(name)] if stable else name, spec)

    module.Marginal.__init__ = marginal


def simulator(module: Any) -> None:
    module.Simulator.__init__ = _defaulting(module.Simulator.__init__, "model", _stable)


def predictive(module: Any) -> None:
    module.Predictive.__init__ = _defaulting(module.Predictive.__init__, "model", _stable)


def weighted(module: Any) -> None:
    module.tolerance_check = _defaulting(module.tolerance_check, "names", lambda: _stable().parameter_names)


def box(module: Any) -> None:
    for name in ("around", "widths", "edge_check"):
        method = _defaulting(getattr(module.Box, name), "parameters", lambda: _stable().parameters)
        setattr(module.Box, name, staticmethod(method) if name == "around" else method)


def algorithm(module: Any) -> None:
    module.Algorithm.min_alpha = import_module("abcstable.stable.law").MIN_ALPHA
    module.Algorithm.__class_vars__.add("min_alpha")


def likelihood(module: Any) -> None:
    module.Likelihood.min_alpha = import_module("abcstable.stable.density").MIN_DENSITY_ALPHA


def _stable() -> Any:
    return import_module("abcstable.models.base").default_model()


def _defaulting(function: Any, name: str, default: Callable[[], Any]) -> Any:
    """The function, with an argument that it once took from the stable model if that was left out."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def with_default(*arguments: Any, **keywords: Any) -> Any:
        given = signature.bind_partial(*arguments, **keywords).arguments
        return function(**given | {name: given.get(name) or default()})

    return with_default


def model(module: Any) -> None:
    """Its capabilities were once members that did nothing. And a model may define either name of a member."""

    def lacking(self: Any, *arguments: Any) -> None:
        raise NotImplementedError

    for name in ("likelihood", "particle_likelihood", "predictives", "order_statistics", "guesses"):
        setattr(module.Model, name, lacking)
    module.Model.hidden = lambda self, observed, theta: None

    def mirror(cls: type, **keywords: Any) -> None:
        for old, new in (("outlooks", "predictives"), ("frames", "parameterizations")):
            for given, other in ((old, new), (new, old)):
                if given in vars(cls) and other not in vars(cls):
                    setattr(cls, other, vars(cls)[given])

    mirror(module.Model)
    module.Model.__pydantic_init_subclass__ = classmethod(mirror)


def checkpoint(module: Any) -> None:
    def auto(old: dict[str, Any], plan: Any) -> dict[str, Any]:
        """Its flags become a sampler and a stage."""
        new = {
            key.replace("search.focus", "position.proposal").replace("search", "position"): old[key]
            for key in old
        }
        problem, parts = _problem(plan), import_module("abcstable.inference.local.stages")
        samplers = parts.samplers_for(problem)
        sampler = 0 if old["state.search.solving"] else len(samplers) - 1
        stages = len(parts.stages_for(samplers[sampler](problem)))
        stage = stages if old["state.search.steady"] else stages - 1 if old["state.search.close"] else 0
        position = {"state.position.sampler": np.array(sampler), "state.position.stage": np.array(stage)}
        return pooled(new | position, plan)

    def pooled(old: dict[str, Any], plan: Any) -> dict[str, Any]:
        """The pooled rounds get a state of their own, whose table no longer has the data subtracted."""
        if not hasattr(plan.config.algorithm.init(problem := _problem(plan)), "rounds"):
            return old
        new = {}
        for key, array in old.items():
            for before, after in _POOLED_STATE.items():
                if key.startswith(f"state.{before}"):
                    new[key.replace(before, after, 1)] = array
        rows = len(new.get("state.rounds.table.reals", ()))
        observed = problem.features(invariant=False)[1]
        if rows and new[_FEATURES].shape[1] == observed.size:
            new[_FEATURES] = new[_FEATURES] + observed
        else:  # The list of features has grown, so the table begins again, from the proposal that it gave.
            new = {key: array for key, array in new.items() if not key.startswith("state.rounds.table")}
        pilot = (
            import_module("abcstable.algorithms.auto.sizes")
            .Sizes(plan.config.algorithm.simulations or 0)
            .pilot
        )
        return new | {"state.spent.simulations": np.array(rows + old.get("state.pilots", 0) * pilot)}

    def two_engines(old: dict[str, Any], plan: Any) -> dict[str, Any]:
        """Importance sampling keeps the chains' state as its fallback. Either engine finds its own keys."""
        return old | {key.replace("state.", "state.fallback.", 1): old[key] for key in old}

    module.UPGRADES |= {("auto", 2): auto, ("auto", 3): pooled, ("likelihood", 2): two_engines}


def _problem(plan: Any) -> Any:
    return import_module("abcstable.experiment.run.runner").Runner(plan, Executor()).problem
