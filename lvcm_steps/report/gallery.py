"""A report's figures, as files and as pictures for its page."""

import base64
import io
import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from lvcm_steps.report.canvas import Box, Sheet

_DATE_KEYS = {"svg": "Date", "pdf": "CreationDate"}
_inherited: list[Figure] = []
"""In a forked process, the figures that its parent made."""


@dataclass(frozen=True)
class Picture:
    """A figure for a page: the boxes to show, each with its title."""

    name: str
    key: str
    size: tuple[float, float]
    columns: int
    tiles: list[tuple[Box, str]]
    legend: Box | None


@dataclass
class Gallery:
    figures: dict[str, Figure] = field(default_factory=dict)

    def add(self, name: str, sheet: Sheet) -> Picture:
        titles = [panel.get_title("left") or panel.get_ylabel() for panel in sheet.panels]
        boxes, legend = sheet.arrange()
        self.figures[name] = sheet.figure
        size, tiles = (sheet.figure.get_figwidth(), sheet.figure.get_figheight()), list(zip(boxes, titles, strict=True))
        return Picture(name, f"figure-{len(self.figures)}", size, sheet.columns, tiles, legend)

    def files(self, kinds: Sequence[str] = ("svg", "pdf"), n_processes: int = 1) -> dict[str, bytes]:
        """Drawing takes most of a small study's time, so the figures may be shared out."""
        figures = list(self.figures.values())
        if n_processes == 1 or len(figures) < 2:
            drawn = [_drawn(figure, kinds) for figure in figures]
        else:
            forking = multiprocessing.get_context("fork")
            with ProcessPoolExecutor(n_processes, forking, _inherited.extend, (figures,)) as pool:
                drawn = list(pool.map(_drawn_at, range(len(figures)), [kinds] * len(figures)))
        return {
            f"{name}.{kind}": found[kind] for name, found in zip(self.figures, drawn, strict=True) for kind in kinds
        }


def as_url(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _drawn_at(place: int, kinds: Sequence[str]) -> dict[str, bytes]:
    return _drawn(_inherited[place], kinds)


def _drawn(figure: Figure, kinds: Sequence[str]) -> dict[str, bytes]:
    found = {}
    for kind in kinds:
        content = io.BytesIO()
        # Without dates, the same results give the same bytes.
        figure.savefig(content, format=kind, metadata={_DATE_KEYS[kind]: None})
        found[kind] = content.getvalue()
    return found
