"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from tsod_lqr_ros.errors import TsodError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_size(path: Path, most_bytes: int) -> None:
    if (size := path.stat().st_size) > most_bytes:
        raise TsodError(f"{path} has {size / 2**20:.0f} MiB; the limit is {most_bytes / 2**20:g} MiB.")


def read_text(path: Path, most_bytes: int) -> str:
    """The text, with plain line ends and plain spaces."""
    check_size(path, most_bytes)
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Numbers read alike in every code page, and a name that does not match is reported.
        text = raw.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    if "\0" in text:
        raise TsodError(f"{path} is not a text file.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def printable(text: str) -> str:
    """With control characters spelt out, so that a name in a bag cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
