"""The figures' common look, and their files."""

import base64
import io
import math
from dataclasses import dataclass, field
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "#666666"

STYLE = mpl.RcParams(
    {
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.titleweight": "bold",
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "text.parse_math": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "lvcm",
    }
)


def panels(count: int, height: float = 2.7, most_columns: int = 3) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 and most_columns == 3 else min(count, most_columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(9.4 if columns > 1 else 6, height * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def series_style(place: int) -> dict[str, Any]:
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": DASHES[place % len(DASHES)]}


def legend_below(figure: Figure) -> None:
    entries = {artist.get_label(): artist for axes in figure.axes for artist in axes.get_legend_handles_labels()[0]}
    columns = min(len(entries), 5 if figure.get_figwidth() > 7 else 3)
    figure.legend(list(entries.values()), list(map(str, entries)), loc="outside lower center", ncols=max(1, columns))


@dataclass
class Gallery:
    """Collects each figure as SVG and PDF."""

    files: dict[str, bytes] = field(default_factory=dict)

    def add(self, name: str, figure: Figure) -> str:
        """Returns the figure as a URL that needs no file."""
        # Without dates, the same results give the same bytes.
        for kind, date_key in (("svg", "Date"), ("pdf", "CreationDate")):
            content = io.BytesIO()
            figure.savefig(content, format=kind, metadata={date_key: None})
            self.files[f"{name}.{kind}"] = content.getvalue()
            figure.set_layout_engine("none")
        return "data:image/svg+xml;base64," + base64.b64encode(self.files[f"{name}.svg"]).decode()
