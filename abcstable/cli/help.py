"""Help pages: commands in groups, and arguments by their names alone."""

import re
from itertools import groupby
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Grouped(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        commands: dict[str, Any] = dict(self.commands)
        for heading, names in groupby(commands, lambda name: commands[name].rich_help_panel):
            with formatter.section(heading):
                formatter.write_dl(
                    [(name.ljust(9), commands[name].get_short_help_str(200)) for name in names]
                )


class Plain(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *map(_in_usage, self._of_kind("argument", ctx))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if arguments := self._of_kind("argument", ctx):
            with formatter.section("Arguments"):
                formatter.write_dl([(argument.metavar, argument.help or "") for argument in arguments])
        records = [option.get_help_record(ctx) for option in self._of_kind("option", ctx)]
        with formatter.section("Options"):
            formatter.write_dl([(name, re.sub(r"\s+\\?\[x>=0]", "", text)) for name, text in records])

    def _of_kind(self, kind: str, ctx: Any) -> list[Any]:
        return [parameter for parameter in self.get_params(ctx) if parameter.param_type_name == kind]


def _in_usage(argument: Any) -> str:
    name = argument.metavar + ("..." if argument.nargs != 1 else "")
    return name if argument.required else f"[{name}]"
