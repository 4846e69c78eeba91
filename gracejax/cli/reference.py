"""The reference page of the settings: `python -m gracejax.cli.reference > docs/configuration.md`."""

from gracejax.cli.parameters import default_text, metavar
from gracejax.settings.base import Command, all_commands

_INTRODUCTION = """# Commands and settings

<!-- Generated from gracejax/settings by `make docs`. -->

A setting is a flag (`--max-degree 40`), a key of the TOML file given with `--config` (`max_degree = 40`), or a
keyword of the function in `gracejax.commands`. Flags win over the file, and paths in the file are relative to
it. A switch such as `--report` has an opposite, `--no-report`. Dates are GPS time, written as `2016-02-14`,
`2016-02-14T06:00:00`, `2016-045`, `MJD 57432` or, for a whole month, `2016-02`. Choices take any letter case. Bad
input ends a command with exit code 2.
"""


def _rows(settings: type[Command], names: list[str]) -> list[str]:
    rows = ["| Setting | Value | Default | Meaning |", "|---|---|---|---|"]
    for name in names:
        field = settings.model_fields[name]
        flag = name.upper() if name == settings.argument else "--" + (field.alias or name).replace("_", "-")
        value = "switch" if field.annotation is bool else metavar(field.annotation).replace("|", ", ")
        rows.append(f"| `{flag}` | {value} | {default_text(field)} | {field.description} |")
    return rows


def reference_page() -> str:
    """A setting that an earlier command has in the same form is named, not repeated."""
    lines, seen = [_INTRODUCTION], dict[tuple[str, str | None, str], str]()
    for words, settings in all_commands().items():
        own, shared = [], dict[str, list[str]]()
        for name, field in settings.model_fields.items():
            first = seen.setdefault((name, field.description, default_text(field)), words)
            if first == words or name == settings.argument:
                own.append(name)
            else:
                shared.setdefault(first, []).append(f"`--{name.replace('_', '-')}`")
        lines += [f"## gracejax {words}", "", " ".join((settings.__doc__ or "").split()), ""]
        lines += [*_rows(settings, own), ""] if own else []
        for other, flags in shared.items():
            lines += [f"As for [{other}](#gracejax-{other.replace(' ', '-')}): {', '.join(flags)}.", ""]
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference_page(), end="")
