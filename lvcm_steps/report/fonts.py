"""Fonts for the letters that Matplotlib's own lacks. A browser finds its own; a PDF must carry them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from lvcm_steps.report.canvas import STYLE


@contextmanager
def figure_style(text: str) -> Iterator[str]:
    """The style for figures that show `text`. Yields the letters that no installed font has."""
    families, all_truetype = ["sans-serif"], True
    missing = _lacking(font_manager.findfont("DejaVu Sans"), set(text))
    for path in sorted(font_manager.findSystemFonts() if missing else (), key=_preference):
        with suppress(OSError, RuntimeError):  # Some installed fonts, such as coloured emoji, cannot be opened.
            if missing and (left := _lacking(path, missing)) != missing:
                font_manager.fontManager.addfont(path)
                families.append(FT2Font(path).family_name)
                missing = left
                all_truetype &= _is_truetype(path)
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()  # A user's matplotlibrc is for their own figures.
        mpl.rcParams.update(STYLE)
        mpl.rcParams["font.family"] = families
        if not all_truetype:
            mpl.rcParams["pdf.fonttype"] = 3  # Matplotlib would embed other outlines as a broken TrueType font.
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The caller says so once.
        yield "".join(sorted(missing))


def _lacking(path: str, letters: set[str]) -> set[str]:
    font = FT2Font(path)
    return {letter for letter in letters if letter.isprintable() and not font.get_char_index(ord(letter))}


def _is_truetype(path: str) -> bool:
    """Whether the table of contents at the start of the file lists TrueType's outlines."""
    with suppress(OSError), Path(path).open("rb") as file:
        return b"glyf" in file.read(1024)
    return False


def _preference(path: str) -> tuple[bool, bool, bool, str]:
    return not _is_truetype(path), "sans" not in path.lower(), "regular" not in path.lower(), path
