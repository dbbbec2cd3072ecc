"""Reads a file as text, in whatever encoding it was saved."""

import codecs
import contextlib
import io
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

from crs_service.errors import InputError
from crs_service.tabular.assumptions import assume
from crs_service.tabular.binary import peek, unreadable

_BLOCK_BYTES, _SAMPLE_BYTES = 1 << 17, 100_000
# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Windows' code pages, the most common first.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def decode(raw: bytes, path: Path, known: Collection[str] = ()) -> str:
    """The text, with plain line ends. `known` words settle a code page; a guess is logged."""
    return "".join(decode_blocks(io.BytesIO(raw), path, known))


def decode_blocks(file: IO[bytes], path: Path, known: Collection[str] = ()) -> Iterator[str]:
    """As `decode`, a block of whole lines at a time."""
    encoding = _find_encoding(file, path, known)
    file.seek(0)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), True)
    line, rest, raw = 1, "", b"start"
    while raw:
        raw = file.read(_BLOCK_BYTES)
        try:
            text = rest + decoder.decode(raw, final=not raw)
        except UnicodeDecodeError as error:
            line += error.object[: error.start].decode(error.encoding, "replace").count("\n")
            raise InputError(
                f"{path}, line {line}: this is not {error.encoding.upper()} text like the rest: "
                "the file is damaged, mixes encodings, or is not text"
            ) from None
        # Files that were joined have a mark at each joint, and old DOS tools end with Ctrl-Z.
        text = text.replace("\ufeff", "") if raw else text.rstrip("\x1a")
        if (position := text.find("\0")) >= 0:
            line += text.count("\n", 0, position)
            raise InputError(
                f"{path}, line {line}: a NUL byte does not belong in a text file. Is it binary?"
            )
        end = text.rfind("\n") + 1 if raw else len(text)
        text, rest = text[:end], text[end:]
        line += text.count("\n")
        if text:
            yield text


def _find_encoding(file: IO[bytes], path: Path, known: Collection[str]) -> str:
    head = peek(file)
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    if head.count(0) > len(head) / 5:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    sample, first_bad, line = b"", None, 1  # the sample has the lines that go beyond ASCII
    while block := file.read(_BLOCK_BYTES) + file.readline():
        if not block.isascii():
            if len(sample) < _SAMPLE_BYTES:
                sample += b"\n".join(row for row in block.splitlines() if not row.isascii()) + b"\n"
            try:
                block.decode()
            except UnicodeDecodeError as error:
                first_bad = first_bad or line + block.count(b"\n", 0, error.start)
        line += block.count(b"\n")
    if first_bad is None or b"\0" in head or _has_utf8_words(sample):
        return "utf-8"
    return _find_code_page(sample, path, first_bad, known)


def _has_utf8_words(raw: bytes) -> bool:
    """Whether most bytes beyond ASCII make sense as UTF-8, which is rare in any code page."""
    text = raw[:_SAMPLE_BYTES].decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return sum(not character.isascii() for character in text) - broken >= 2 * max(broken, 1)


def _find_code_page(raw: bytes, path: Path, line: int, known: Collection[str]) -> str:
    readings = {}
    for page in _CODE_PAGES:
        with contextlib.suppress(UnicodeDecodeError):
            readings[page] = raw.decode(page)
    words = [word for word in known if not word.isascii()][:100]
    hits = {name: sum(word in text for word in words) for name, text in readings.items()}
    if any(hits.values()):
        return max(hits, key=hits.__getitem__)
    name = "cp1252" if "cp1252" in readings and _is_accented_latin(raw) else _detect(raw, readings)
    if name is None:
        raise InputError(
            f"{path}, line {line}: this is not UTF-8 text, and its code page is not clear: "
            "save the file as UTF-8"
        )
    example = readings[name].partition("\n")[0]
    assume(
        f"{path} is not UTF-8, and was read as {name}, in which line {line} is {example[:80]!r}. "
        "If that is wrong, save the file as UTF-8."
    )
    return name


def _is_accented_latin(raw: bytes) -> bool:
    """A few accents are too little for a detector to tell one Latin code page from another."""
    return not re.search(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])", raw)


def _detect(raw: bytes, pages: Collection[str]) -> str | None:
    """The code page in which the words beyond ASCII look most like a language, if any does."""
    import charset_normalizer  # slow to import, and seldom needed

    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", raw[:_SAMPLE_BYTES]))
    best = charset_normalizer.from_bytes(words, cp_isolation=list(pages)).best()
    return best.encoding if best and best.encoding in pages and best.coherence > 0 else None
