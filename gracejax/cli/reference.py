"""The reference page of the settings: `python -m gracejax.cli.reference > docs/configuration.md`."""

from pydantic.fields import FieldInfo

from gracejax.cli.parameters import default_text, metavar
from gracejax.settings.base import Command, Options, all_commands

_INTRODUCTION = """# Commands and settings

<!-- Generated from gracejax/settings by `make docs`. -->

Each command has a section on this page with all its flags, made from the same declarations as its `--help`.

A setting is a flag (`--max-degree 40`), a key of the TOML file given with `--config` (`max_degree = 40`), or a
keyword of the function in `gracejax.commands`. Flags overrule the file, and paths in the file are relative to
its folder. A switch such as `--report` has an opposite, `--no-report`. Dates are GPS time, written as `2016-02-14`,
`2016-02-14T06:00:00`, `2016-045`, `MJD 57432` or, for a whole month, `2016-02`. Choices take any letter case. Bad
input ends a command with exit code 2, and a campaign in which some periods failed ends with 1.
"""


def _row(name: str, field: FieldInfo) -> str:
    value = "switch" if field.annotation is bool else metavar(field.annotation).replace("|", ", ")
    return f"| `{name}` | {value} | {default_text(field)} | {field.description} |"


def _rows(settings: type[Command], names: list[str]) -> list[str]:
    rows = ["| Setting | Value | Default | Meaning |", "|---|---|---|---|"]
    for name in names:
        field = settings.model_fields[name]
        flag = name.upper() if name == settings.argument else "--" + (field.alias or name).replace("_", "-")
        rows.append(_row(flag, field))
    return rows


def option_table(options: type[Options]) -> str:
    """The keywords of a class of options, as a Markdown table."""
    rows = ["| Keyword | Value | Default | Meaning |", "|---|---|---|---|"]
    return "\n".join(rows + [_row(name, field) for name, field in options.model_fields.items()])


def reference_page() -> str:
    """The page as Markdown, with all settings of each command in its own section."""
    lines = [_INTRODUCTION]
    for words, settings in all_commands().items():
        lines += [f"## gracejax {words}", "", " ".join((settings.__doc__ or "").split()), ""]
        lines += [f"```sh\n{settings.example}\n```", ""] if settings.example else []
        for title, names in settings.by_subject().items():
            lines += [f"### {title}", ""] if settings.subjects else []
            lines += [*_rows(settings, names), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference_page(), end="")
