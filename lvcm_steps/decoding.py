"""Which encoding a text file is in. Nothing is guessed where two readings are plausible."""

import codecs
import re

from lvcm_steps.errors import StudyError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_ASCII = re.compile(rb"[\x80-\xff]")
_SAMPLE = 1_000_000
LEGACY = {"cp1252": "Windows-1252 (Western European)", "gb18030": "GB18030 (Chinese)"}


def decode(content: bytes, remedy: str, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding. `remedy` ends the message of any StudyError."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding) or _unmarked(content, remedy)
    try:
        return content.decode(encoding).lstrip("\ufeff"), encoding
    except UnicodeDecodeError as error:
        raise StudyError(
            f"line {content.count(10, 0, error.start) + 1} is not valid {encoding} text. {remedy}"
        ) from None


def _unmarked(content: bytes, remedy: str) -> str:
    head = content[:2000]
    if head.count(0) > len(head) / 5:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    first = _NOT_ASCII.search(content)
    if first is None:
        return "utf-8"
    start = content.rfind(b"\n", 0, first.start()) + 1
    sample = content[start : max(content.find(b"\n", start + _SAMPLE), 0) or None]
    as_utf8 = sample.decode(errors="replace")
    faults = as_utf8.count("\ufffd") - sample.count("\ufffd".encode())
    # A few bad bytes among good UTF-8 mean a damaged or mixed file, which `decode` then locates.
    if not faults or sum(not character.isascii() for character in as_utf8) >= 3 * faults:
        return "utf-8"
    plausible = [name for name, fits in (("cp1252", _western(sample)), ("gb18030", _chinese(sample))) if fits]
    if len(plausible) != 1:
        raise StudyError(
            f"line {content.count(10, 0, start) + 1} is not UTF-8, and its encoding is not clear. {remedy}"
        )
    return plausible[0]


def _western(sample: bytes) -> bool:
    """Accented letters stand alone or inside words; Chinese read this way is long runs of them."""
    try:
        runs = list(re.finditer(r"([A-Za-z]?)([^\x00-\x7f]+)(?=([A-Za-z]?))", sample.decode("cp1252")))
    except UnicodeDecodeError:
        return False
    strange = sum(len(run[2]) > 3 or (len(run[2]) > 1 and not (run[1] or run[3])) for run in runs)
    return strange <= len(runs) / 5


def _chinese(sample: bytes) -> bool:
    """Nearly all Chinese text uses the characters of GB2312; an accent and the letter after it seldom do."""
    try:
        characters = re.sub(r"[\x00-\x7f]+", "", sample.decode("gb18030"))
    except UnicodeDecodeError:
        return False
    return len(characters.encode("gb2312", "ignore")) / 2 >= 0.7 * len(characters)
