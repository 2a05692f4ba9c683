"""Old members of today's classes. Each function is given its module, once that is imported."""

from importlib import import_module
from typing import Any


def problem(module: Any) -> None:
    def prepare(self: Any, rng: Any) -> None:
        import_module("abcstable.inference.classical.comparison").prepare(self, rng)

    module.Problem.prepare = prepare


def prior(module: Any) -> None:
    module.Prior.frame = property(lambda self: self.stated_in)


def model(module: Any) -> None:
    """A model may define either name of a member, and gets the other too."""

    def mirror(cls: type, **keywords: Any) -> None:
        for old, new in (("outlooks", "predictives"), ("frames", "parameterizations")):
            for given, other in ((old, new), (new, old)):
                if given in vars(cls) and other not in vars(cls):
                    setattr(cls, other, vars(cls)[given])

    mirror(module.Model)
    module.Model.__pydantic_init_subclass__ = classmethod(mirror)
