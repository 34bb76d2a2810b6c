"""Text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from mcfqmc.spec.problems import excerpt

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_text(path: Path, limit: int) -> str:
    """The decoded file. A ValueError's text continues a sentence that starts with its name."""
    data = read_start(path, limit + 1)
    if len(data) > limit:
        raise ValueError(f"is larger than the limit of {limit // 10**6} MB.")
    text = _decode(data).replace("\ufeff", "")
    if "\0" in text:
        raise ValueError("is not a text file. Give one that is saved as plain text.")
    return text


def read_start(path: Path, size: int) -> bytes:
    """At most `size` bytes of a file, or a ValueError as from `read_text`."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except FileNotFoundError:
        raise ValueError("does not exist. Check the path.") from None
    except IsADirectoryError:
        raise ValueError("is a folder. Give a file.") from None
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise ValueError(f"is not a valid path: {excerpt(str(error))}.") from None


def split_lines(text: str) -> list[str]:
    """The lines as an editor numbers them, without zero-width spaces or a DOS end mark."""
    return re.split(r"\r\n|\r|\n", text.removesuffix("\x1a").replace("\u200b", ""))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # Unmarked UTF-16 shows itself by a zero in every other byte of its ASCII characters.
    start = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4:
            return data.decode(encoding, errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Line by line, since a UTF-8 file may have gained one comment in an older editor.
        return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
