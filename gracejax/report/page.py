"""A report as one HTML file that needs nothing else."""

import base64
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2
from matplotlib.figure import Figure

import gracejax

INK, BLUE, ORANGE, GREEN, GRAY, PURPLE = "#1c2733", "#0072b2", "#d55e00", "#009e73", "#8793a0", "#a05195"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, GRAY)
STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": f"cycler('color', {[color[1:] for color in SERIES]})",
    "grid.color": "#e3e7eb",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "date.converter": "concise",
}


def plain(text: str) -> str:
    """A name from a user's file, which a figure must not take for a formula or hide from its legend."""
    return text.replace("$", r"\$").lstrip("_")


def new_figure(height: float) -> Figure:
    """A figure as wide as the page; `height` is in inches."""
    return Figure(figsize=(10.5, height), layout="constrained")


@dataclass(frozen=True)
class Sketch:
    """A small line drawing with a caption. The browser draws it, so a page can hold thousands."""

    title: str
    caption: str
    paths: Mapping[str, str]
    """By its color, each line as an SVG path within 1000 by 300 units."""


@dataclass(frozen=True)
class Section:
    """A heading and its text, then a figure or a table (its first row is the head), or both."""

    title: str
    text: str
    figure: Figure | None = None
    table: Sequence[Sequence[str]] = ()
    sketches: Sequence[Sketch] = ()

    @property
    def image(self) -> str:
        assert self.figure is not None
        buffer = io.BytesIO()
        self.figure.savefig(buffer, format="png", dpi=130)
        return base64.b64encode(buffer.getvalue()).decode()


@dataclass(frozen=True)
class Report:
    title: str
    lead: str
    facts: dict[str, str] = field(default_factory=dict)
    """Headline figures, by their labels."""
    sections: Sequence[Section] = ()

    @property
    def figures(self) -> dict[str, Figure]:
        """The figures in the order of the page, by names for files such as `03_residuals`."""
        drawn = [(section.title, section.figure) for section in self.sections if section.figure is not None]
        return {
            "_".join([f"{number:02d}", *re.findall(r"[a-z0-9]+", title.lower()[:60])]): figure
            for number, (title, figure) in enumerate(drawn, 1)
        }

    def html(
        self, warnings: Sequence[str], configuration: str, inputs: Sequence[Mapping[str, str]] = ()
    ) -> str:
        template = (resources.files("gracejax.report") / "page.html").read_text(encoding="utf-8")
        page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
        return page.render(
            report=self,
            warnings=warnings,
            configuration=configuration,
            inputs=inputs,
            version=gracejax.__version__,
        )
