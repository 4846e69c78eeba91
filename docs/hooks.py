"""The MkDocs hooks that complete the site with what lies outside docs/: READMEs, notebooks and the Python API."""

import html
import os
import re
from pathlib import Path
from typing import Any

from api_reference import api_pages
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

from gracejax.cli.reference import reference_page

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+(?=(?:#[^)\s]*)?\))")
FORMULA = re.compile(r'<(?:span|div) class="arithmatex">\\([(\[])(.*?)\\[)\]]</(?:span|div)>', re.DOTALL)


def _studies() -> list[Path]:
    return sorted(ROOT.glob("experiments/**/README.md"), key=lambda path: (len(path.parts), path))


def _notebooks() -> list[Path]:
    return sorted(ROOT.glob("notebooks/*.ipynb"))


def _address(path: Path) -> str:
    """Where a file of the repository lies on the site. The site is flat, so folders become parts of the name."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    if path == ROOT / "README.md":
        return "index.md"
    name = "-".join(path.relative_to(ROOT).parts).lower()
    name = name.removesuffix("-readme.md").removesuffix(".md").removesuffix(".ipynb")
    return name if path.suffix in (".png", ".svg") else f"{name}.md"


def on_config(config: MkDocsConfig) -> None:
    """Add to the navigation what mkdocs.yml does not list."""
    assert config.nav is not None
    parts = {title: pages for part in config.nav for title, pages in part.items()}
    unlisted = sorted(path.name for path in DOCS.glob("*.md") if repr(path.name) not in repr(config.nav))
    parts["Method"] += [name for name in unlisted if name.endswith("-method.md")]
    if tasks := [name for name in unlisted if not name.endswith("-method.md")]:
        parts["How to"].append({"Further tasks": tasks})
    parts["How to"].append({"Notebooks": [_address(path) for path in _notebooks()]})
    parts["Method"] += [_address(path) for path in _studies()]
    parts["Reference"].append({"Python API": list(api_pages())})


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Publish the generated pages, and each file outside docs/ that a page links to."""

    def publish(address: str, content: str | bytes) -> None:
        if earlier := files.get_file_from_path(address):
            files.remove(earlier)
        files.append(File.generated(config, address, content=content))

    pending = [
        *(ROOT / f"{name}.md" for name in ("README", "CHANGELOG", "CONTRIBUTING")),
        *_studies(),
        *_notebooks(),
        *DOCS.glob("*.md"),
    ]
    for path in pending:  # the list grows as links are found
        if path.suffix in (".png", ".svg"):
            publish(_address(path), path.read_bytes())
            continue
        text, pictures = _as_markdown(path)

        def relink(link: re.Match[str], folder: Path = path.parent) -> str:
            target = Path(os.path.normpath(folder / link[0]))
            if not target.is_file():
                return link[0]  # a generated page, or a broken link that the strict build reports
            if not target.is_relative_to(DOCS) and target not in pending:
                pending.append(target)
            return _address(target)

        publish(_address(path), LINK.sub(relink, text))
        for address, picture in pictures.items():
            publish(address, picture)
    for address, text in {"configuration.md": reference_page(), **api_pages()}.items():
        publish(address, text)


def _as_markdown(path: Path) -> tuple[str, dict[str, bytes]]:
    """A file as Markdown, with the pictures that it holds by their addresses. A notebook is not run."""
    if path.suffix == ".ipynb":
        text, resources = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        return text, resources.get("outputs", {})
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".md":
        text = f"# {path.relative_to(ROOT).as_posix()}\n\n````{path.suffix[1:]}\n{text}````\n"
    return text, {}


def on_page_content(content: str, **_: Any) -> str:
    """Turn formulas into MathML, which browsers draw without a script."""
    return FORMULA.sub(
        lambda found: convert(html.unescape(found[2]), display="block" if found[1] == "[" else "inline"),
        content,
    )
