"""The reference pages of the Python API, as Markdown in which mkdocstrings fills in the docstrings."""

import dataclasses
import importlib
import inspect
import re
import typing
from collections.abc import Iterator
from types import ModuleType, UnionType
from typing import Any

from jaxtyping import AbstractArray

import gracejax
from gracejax.cli.reference import option_table
from gracejax.settings.base import Options

_SCALARS = ("bool", "int", "float", "complex", "number")  # what an array without axes may be given as
_INDEX = """# Python API

After `import gracejax as gj`, each package below is an attribute, as in `gj.forces.Drag`. Its page has all of its
public names. Annotations give the shapes of arrays, and [conventions](conventions.md) has the units and frames.

| Package | Holds |
|---|---|
"""


def public_modules(module: ModuleType = gracejax) -> Iterator[ModuleType]:
    """The module, and every module that its `__all__` leads to."""
    yield module
    for name in module.__all__:
        if inspect.ismodule(member := getattr(module, name)):
            yield from public_modules(member)
    if module is gracejax:
        yield from map(importlib.import_module, ("gracejax.settings", "gracejax.cli"))


def public_members(module: ModuleType) -> dict[str, Any]:
    """The names in a module's `__all__` with their values, without submodules, in alphabetical order."""
    members = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    return {name: value for name, value in members.items() if not inspect.ismodule(value)}


def api_pages() -> dict[str, str]:
    """The text of each page by its file name: an index with the names of `gracejax` itself, then each package."""
    _, *packages = public_modules()
    members = {package: public_members(package) for package in packages}
    pages, rows = {}, []
    for package in packages:
        address, description = _address(package), inspect.getdoc(package) or ""
        entries = [_entry(package, name, value) for name, value in members[package].items()]
        pages[address] = "\n\n".join([f"# {package.__name__}", description, *entries]) + "\n"
        rows.append(f"| [`{package.__name__}`]({address}) | {description.splitlines()[0]} |")
    top = []
    for name, value in public_members(gracejax).items():
        home = next((package for package in packages if members[package].get(name) is value), None)
        top.append(
            f"## {name}\n\nThis is [`{home.__name__}.{name}`]({_address(home)}#{name.lower()})."
            if home
            else _entry(gracejax, name, value)
        )
    return {"api.md": _INDEX + "\n".join(rows) + "\n\n" + "\n\n".join(top) + "\n", **pages}


def _address(module: ModuleType) -> str:
    return module.__name__.replace("gracejax", "api").replace(".", "-") + ".md"


def _entry(module: ModuleType, name: str, value: Any) -> str:
    """The heading of one public name, how it is called, and its docstring."""
    heading = f"## {name}\n\n"
    if not (inspect.isclass(value) or inspect.isroutine(inspect.unwrap(value))):
        return f"{heading}::: {module.__name__}.{name}"
    if inspect.isclass(value) and issubclass(value, Options):
        return f"{heading}{inspect.getdoc(value)}\n\n{option_table(value)}"
    entry = (
        f"{heading}{_call(f'{module.__name__}.{name}', value)}\n\n::: {value.__module__}.{value.__qualname__}"
    )
    return entry + "\n    options:\n      inherited_members: true" * _extends_a_record(value)


def _extends_a_record(value: Any) -> bool:
    """Whether a plain dataclass takes fields from another, which has no entry of its own."""
    return type(value) is type and any(map(dataclasses.is_dataclass, value.__bases__))


def _call(name: str, value: Any) -> str:
    """The signature as a block of code. It is taken at run time, since equinox generates most constructors."""
    if inspect.isclass(value) and issubclass(value, BaseException | int):
        return f"```python\n{name}\n```"
    signature = inspect.signature(value)
    parameters = [_parameter(parameter) for parameter in signature.parameters.values()]
    kinds = [parameter.kind for parameter in signature.parameters.values()]
    if inspect.Parameter.KEYWORD_ONLY in kinds and inspect.Parameter.VAR_POSITIONAL not in kinds:
        parameters.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "*")
    result = "" if inspect.isclass(value) else f" -> {_annotation(signature.return_annotation)}"
    line = f"{name}({', '.join(parameters)}){result}"
    if len(line) > 80 and parameters:
        line = "\n".join([f"{name}(", *(f"    {parameter}," for parameter in parameters), f"){result}"])
    return f"```python\n{line}\n```"


def _parameter(parameter: inspect.Parameter) -> str:
    """One argument with its type and default. A default that is no short literal shows as its class."""
    name = str(parameter.replace(annotation=parameter.empty, default=parameter.empty))
    if parameter.annotation is not parameter.empty:
        name += f": {_annotation(parameter.annotation)}"
    if parameter.default is parameter.empty:
        return name
    default = repr(parameter.default)
    if len(default) > 30 or "<" in default or "\n" in default:
        default = re.sub(r"\(.*", "(...)", default, flags=re.DOTALL) if default[0].isupper() else "..."
    return f"{name} = {default}"


def _annotation(kind: Any) -> str:
    """A type as the source spells it, without module paths. All kinds of array of one shape show as one."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if inspect.isclass(kind) and issubclass(kind, AbstractArray):
        return f'{kind.dtype.__name__}["{kind.dim_str.strip()}"]'
    if origin in (typing.Union, UnionType):
        names = dict.fromkeys(map(_annotation, parts))
        is_array = any(name.endswith('"]') for name in names)
        return " | ".join(name for name in names if not (is_array and name in _SCALARS))
    if origin is typing.Literal:
        return " | ".join(map(repr, parts))
    if origin is not None:
        return f"{origin.__name__}[{', '.join(map(_annotation, parts))}]"
    if isinstance(kind, list):
        return f"[{', '.join(map(_annotation, kind))}]"
    if isinstance(kind, typing.ForwardRef):
        return kind.__forward_arg__
    return {type(None): "None", Ellipsis: "..."}.get(kind) or getattr(kind, "__name__", str(kind))
