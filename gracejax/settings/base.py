"""What all settings share."""

import datetime
import difflib
import importlib
import pkgutil
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from gracejax.errors import InputError
from gracejax.settings.addresses import public

Date = Annotated[str, BeforeValidator(lambda v: v.isoformat() if isinstance(v, datetime.date) else str(v))]
Paths = Annotated[list[Path], BeforeValidator(lambda v: [v] if isinstance(v, str | Path) else v)]


def setting(default: Any, description: str, **limits: Any) -> Any:
    """Declare a setting with its default and its help text. `limits` are those of pydantic, such as `ge=1`."""
    return Field(default, description=description, **limits)


def _choices(annotation: Any) -> list[str]:
    """The words among which a setting of this type lets the user choose."""
    parts = get_args(annotation)
    if get_origin(annotation) is Literal:
        return [part for part in parts if isinstance(part, str)]
    return [choice for part in parts for choice in _choices(part)]


def _as_offered(value: Any, choices: list[str]) -> Any:
    """The value with each choice spelled as the setting spells it, whatever letter case was typed."""
    if isinstance(value, list | tuple) and choices:
        return [_as_offered(item, choices) for item in value]
    if isinstance(value, str) and value not in choices:
        return next((choice for choice in choices if choice.lower() == value.lower()), value)
    return value


def _takes_truth_values(annotation: Any) -> bool:
    return annotation is bool or any(map(_takes_truth_values, get_args(annotation)))


def _holds_truth_value(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_truth_value, value))
    return isinstance(value, bool) or getattr(value, "dtype", None) == "bool"


class SettingError(InputError):
    """A setting is unknown or out of range; `key` names it."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Options(BaseModel):
    """A group of settings that are validated once and then frozen. A wrong value raises `InputError`."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)

    def __init__(self, **values: Any) -> None:
        fields = type(self).model_fields
        for name, field in fields.items():
            if (key := field.alias or name) in values:
                if type(values[key]).__name__.endswith("Tracer"):  # without importing JAX, which is slow
                    raise SettingError(
                        key,
                        f"{key} is traced, but options hold plain values only. Give what varies as an object, such as "
                        "the `pair` and the `instruments` of a Simulation.",
                    )
                values[key] = _as_offered(values[key], _choices(field.annotation))
                # Python counts true as the number one, and pydantic follows it.
                if _holds_truth_value(values[key]) and not _takes_truth_values(field.annotation):
                    raise SettingError(
                        key, f"{key} is no switch, and takes no true or false. {field.description}"
                    )
        try:
            super().__init__(**values)
        except ValidationError as error:
            problem = error.errors()[0]
            key = str(problem["loc"][0]) if problem["loc"] else ""
            if problem["type"] == "extra_forbidden":
                close = difflib.get_close_matches(key, fields, 1)
                hint = f"Did you mean {close[0]!r}?" if close else "See --help for the settings."
                message = f"There is no setting {key!r}. {hint}"
            elif key in fields:
                shown = problem["input"] if fields[key].repr else public(str(problem["input"]))
                given = "is missing" if problem["type"] == "missing" else f"= {shown!r:.60}: {problem['msg']}"
                message = f"{key} {given}. {fields[key].description}"
            else:
                message = problem["msg"].removeprefix("Value error, ")
            raise SettingError(key, message) from None


class Command(Options):
    """The settings of a command. The docstring of a subclass is the command's help."""

    command: ClassVar[str]
    """The words of the command, such as "design sweep". It runs as `gracejax.commands.design_sweep`."""
    argument: ClassVar[str | None] = None
    """The setting that the command line takes without a flag."""
    example: ClassVar[str] = ""
    """A typical call, which the help shows above the flags."""
    subjects: ClassVar[dict[str, str]] = {}
    """The headings of a long help text, each with the names of its settings, separated by spaces."""

    @classmethod
    def by_subject(cls) -> dict[str, list[str]]:
        """The names of all settings under their headings. Those that `subjects` does not list come last."""
        groups = {title: names.split() for title, names in cls.subjects.items()}
        listed = {name for names in groups.values() for name in names}
        rest = [name for name in cls.model_fields if name not in listed]
        return groups | ({"Other options" if groups else "Options": rest} if rest else {})

    @classmethod
    def function_name(cls) -> str:
        return cls.command.replace(" ", "_").replace("-", "_")


class ResultCommand(Command):
    """A command that writes a folder of results."""

    out: Path | None = setting(None, "Folder for the results; results/<command> if not given.")
    overwrite: bool = setting(False, "Replace earlier results in the folder of --out.")
    report: bool = setting(True, "Write report.html, with figures and tables.")
    vector_figures: Literal["svg", "pdf"] | None = setting(
        None, "Save each figure of the report in this format too, in figures/."
    )


def all_commands() -> dict[str, type[Command]]:
    """The settings of each command, by its words."""
    modules = (
        importlib.import_module(f"{__package__}.{m.name}")
        for m in pkgutil.iter_modules([str(Path(__file__).parent)])
    )
    classes = (value for module in modules for value in vars(module).values() if isinstance(value, type))
    return dict(
        sorted(
            {
                cls.command: cls for cls in classes if issubclass(cls, Command) and "command" in vars(cls)
            }.items()
        )
    )
