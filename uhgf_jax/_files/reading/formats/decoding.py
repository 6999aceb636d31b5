"""Bytes to text."""

import codecs

from uhgf_jax._spelling import argument, either

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ESCAPED_TO_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Tables are mostly ASCII, so in unmarked UTF-16 every other byte is zero.
    start = content[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > 0.4 * len(start) and 0 not in start[1 - offset :: 2]:
            return encoding
    return None


def decode(origin: str, content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding had to be guessed."""
    # A byte-order mark outranks encoding=, so that one option serves a folder of mixed files.
    if content.startswith(codecs.BOM_UTF8):
        content, encoding = content.removeprefix(codecs.BOM_UTF8), None
    encoding = _evident_encoding(content) or encoding
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Give a name such as 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding:
            row = content.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"{origin}, row {row}: not valid {encoding}. Give the right "
                f"{either('encoding=', argument('encoding'))}, or save it as UTF-8."
            ) from None
        text, guessed = content.decode("utf-8", "surrogateescape").translate(_ESCAPED_TO_CP1252), True
    start = text[:2000]
    if (controls := sum(start.count(chr(code)) for code in range(1, 8))) > 1 and controls > 0.005 * len(start):
        raise ValueError(f"{origin} is not a text table, nor in another format that can be read. Export it as CSV.")
    # Python's csv module on Windows writes \r\r\n unless told otherwise.
    for old, new in (("\0", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(old, new)
    return text.removesuffix("\x1a"), guessed
