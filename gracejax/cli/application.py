"""Parse the arguments, run the command, and turn its errors into short messages."""

import json
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import Any

import typer

import gracejax
from gracejax.cli.parameters import SettingsCommand, signature
from gracejax.errors import DataWarning, InputError
from gracejax.settings.base import Command, ResultCommand, all_commands

_STYLE: dict[str, Any] = {
    "no_args_is_help": True,
    "rich_markup_mode": None,
    "context_settings": {"help_option_names": ["-h", "--help"], "max_content_width": 110},
}
_GROUPS = {
    "calibrate": "Calibrate the accelerometers, the antennas and the star cameras.",
    "design": "Study a mission that has not flown.",
    "thermosphere": "Study the upper air with accelerometers and orbits.",
}
_NOT_SHOWN = (
    "command",
    "format_version",
    "package_version",
    "warnings",
    "inputs",
    "files",
    "settings_sha256",
    "plan",
    "out",
)


def _print_values(values: Mapping[str, Any], prefix: str = "") -> None:
    """Print the single values and short lists of a summary, one on each line."""
    for key, value in values.items():
        if isinstance(value, dict):
            _print_values(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            if len(value) <= 20 and not any(isinstance(item, list | dict) for item in value):
                print(
                    f"{prefix}{key}:", *(f"{item:.6g}" if isinstance(item, float) else item for item in value)
                )
        elif value is not None:
            print(f"{prefix}{key}: {value:.10g}" if isinstance(value, float) else f"{prefix}{key}: {value}")


def _runner(settings: type[Command]) -> Callable[..., None]:
    def run(**flags: Any) -> None:
        result = getattr(gracejax.commands, settings.function_name())(**flags)
        if flags.get("json"):
            print(json.dumps(result, indent=2))
        elif issubclass(settings, ResultCommand):
            _print_values({key: value for key, value in result.items() if key not in _NOT_SHOWN})
            if states := Counter(row["state"] for row in result.get("inputs", ())):
                print("inputs:", ", ".join(f"{count} {state}" for state, count in states.most_common()))
            if "out" in result:
                print(f"Results are in {result['out']}")
        else:
            for row in result.pop("inputs", ()):
                print(f"{row['state']:<14}  {row['file']}: {row['reason']}")
            _print_values(result)
        if result.get("periods") and result.get("failed"):  # a campaign has written all the others
            raise typer.Exit(1)

    declared = signature(settings)
    run.__signature__ = declared  # type: ignore[attr-defined]
    run.__annotations__ = {name: parameter.annotation for name, parameter in declared.parameters.items()}
    return run


def _version(wanted: bool) -> None:
    if wanted:
        print(f"gracejax {gracejax.__version__}")
        raise typer.Exit


def application(words_given: Collection[str] | None = None) -> typer.Typer:
    """The command line. Flags take a while to build, so only the commands among `words_given` get theirs."""
    root = typer.Typer(add_completion=False, pretty_exceptions_enable=False, **_STYLE)

    @root.callback()
    def options(
        version: bool = typer.Option(
            False, "--version", callback=_version, is_eager=True, help="Print the version."
        ),
    ) -> None:
        """Differentiable satellite gravimetry: GRACE, GRACE-FO and future missions.

        To try it without any data, run `gracejax demo`. Each command explains its flags with --help.
        """

    groups = {"": root}
    for words, settings in all_commands().items():
        group, _, name = words.rpartition(" ")
        if group not in groups:
            groups[group] = typer.Typer(**_STYLE)
            root.add_typer(groups[group], name=group, help=_GROUPS[group], short_help=_GROUPS[group])
        run = _runner(settings) if words_given is None or name in words_given else lambda: None
        kind = type("SettingsCommand", (SettingsCommand,), {"settings": settings})
        summary = (settings.__doc__ or "").partition("\n")[0]
        groups[group].command(name, cls=kind, help=settings.__doc__, short_help=summary)(run)
    return root


def main() -> None:
    """Run the command that `sys.argv` names. Bad input is printed as a short message, and exits with 2."""
    show = warnings.showwarning

    def show_briefly(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, DataWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show(message, category, *place, **more)

    warnings.showwarning = show_briefly
    try:
        application(sys.argv[1:])(prog_name="gracejax")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"error: {error}. Check the path, its permissions and the free space.", file=sys.stderr)
        sys.exit(2)
