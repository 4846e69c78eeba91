"""A command's settings as typer's arguments and options. Values pass through as text: the settings check them."""

import inspect
import types
import typing
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from pydantic.fields import FieldInfo
from typer.core import TyperCommand

from gracejax.settings.base import Command

_METAVARS = {int: "INTEGER", float: "NUMBER", Path: "PATH"}


class SettingsCommand(TyperCommand):
    """Lets a repeatable option take several values each time, which typer cannot declare."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        repeatable = {
            option.name: option for option in self.params if option.multiple and " " in (option.metavar or "")
        }
        for option in repeatable.values():
            option.nargs = len((option.metavar or "").split())
        given = self.make_parser(ctx).parse_args(list(args))[0]
        rest = super().parse_args(ctx, args)
        ctx.params.update({name: given[name] for name in repeatable if isinstance(given.get(name), list)})
        return rest


def _bare(annotation: Any) -> Any:
    """The type less its None and its validators."""
    if typing.get_origin(annotation) in (types.UnionType, typing.Union, Annotated):
        return _bare(next(part for part in typing.get_args(annotation) if part is not type(None)))
    return annotation


def metavar(annotation: Any) -> str:
    kind = _bare(annotation)
    if typing.get_origin(kind) is Literal:
        return "|".join(map(str, typing.get_args(kind)))
    if typing.get_origin(kind) is tuple:
        return " ".join(map(metavar, typing.get_args(kind)))
    return (
        metavar(typing.get_args(kind)[0]) if typing.get_origin(kind) is list else _METAVARS.get(kind, "TEXT")
    )


def default_text(field: FieldInfo) -> str:
    if field.is_required() or field.default in (None, []):
        return ""
    return (
        " ".join(map(str, field.default)) if isinstance(field.default, tuple | list) else str(field.default)
    )


def _parameter(name: str, field: FieldInfo, positional: bool) -> inspect.Parameter:
    kind, key = _bare(field.annotation), field.alias or name
    flag, origin = "--" + key.replace("_", "-"), typing.get_origin(kind)
    text = (field.description or "") + (
        f"  [default: {default_text(field)}]" if default_text(field) and kind is not bool else ""
    )
    texts = types.GenericAlias(tuple, (str,) * len(typing.get_args(kind)))
    annotation: Any = list[str] if origin is list else texts if origin is tuple else str
    if positional:
        default = typer.Argument(None, help=text, metavar=key.upper(), show_default=False)
    elif kind is bool:
        annotation, default = (
            bool,
            typer.Option(None, f"{flag}/--no-{flag[2:]}", help=text, show_default=False),
        )
    else:
        default = typer.Option(None, flag, help=text, metavar=metavar(kind), show_default=False)
    return inspect.Parameter(
        key, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation | None
    )


def signature(settings: type[Command]) -> inspect.Signature:
    """Every default is None, so that a flag overrules the configuration file only where it is given."""
    option = typer.Option(
        None,
        "--config",
        metavar="FILE.toml",
        help="Settings in TOML. Flags win; its paths are relative to it.",
    )
    config = inspect.Parameter(
        "config", inspect.Parameter.KEYWORD_ONLY, default=option, annotation=str | None
    )
    fields = settings.model_fields.items()
    return inspect.Signature(
        [config, *(_parameter(name, field, name == settings.argument) for name, field in fields)]
    )
