"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from prewnpls.base.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, encoding: str | None = None, remedy: str = "save it as UTF-8") -> str:
    """The file's text, with plain newlines. A legacy code page cannot be recognised, so it is never guessed."""
    try:
        raw = path.read_bytes()
        text = raw.decode(encoding or _encoding(raw))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    except LookupError:
        raise InputError(f"--encoding: '{encoding}' is unknown; try cp1252 or latin-1") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not {error.encoding.upper()} text; {remedy}") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head.count(0) > len(head) / 4:  # UTF-16 without a mark: Latin text is half zero bytes
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"
