"""Delimited text: its encoding, its separator and its records."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import charset_normalizer

from vmem_bayes.data.files.dates import is_date
from vmem_bayes.data.files.numbers import is_number
from vmem_bayes.data.files.other_files import is_binary
from vmem_bayes.errors import DataWarning, FileFormatError, option, warn

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKED = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
_SAMPLE = 1 << 16


def decode(data: bytes, encoding: str | None) -> str:
    """The text of a file, with plain line ends and no byte-order mark."""
    if encoding is None and _unicode_form(data) in (None, "utf-8") and is_binary(data):
        raise FileFormatError("this is a binary file of an unknown kind. Save its table as CSV.")
    encoding = encoding or _unicode_form(data) or _code_page(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise FileFormatError(
            f"{option('encoding', encoding)} is unknown. Pass a name such as 'cp1252'."
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise FileFormatError(
            f"line {line} is not valid {encoding}. Correct it, or pass {option('encoding')}."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FileFormatError(
            f"line {line} has a zero byte, so is not {encoding} text. Pass {option('encoding')}, or "
            "save as CSV."
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """The same text in UTF-8. Most files are plain ASCII, and need no copy."""
    if encoding is None and data.isascii() and b"\0" not in data:
        return data
    return decode(data, encoding).encode()


def _unicode_form(data: bytes) -> str | None:
    for name in _MARKED:
        if data.startswith("\ufeff".encode(name)):
            return name
    # Digits and separators have a zero byte in UTF-16, whose side gives the byte order.
    even = data[:_SAMPLE:2].count(0)
    odd = data[1:_SAMPLE:2].count(0)
    if abs(even - odd) > len(data[:_SAMPLE]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.isascii() or b"\0" in data:
        return "utf-8"
    # Text that is mostly valid UTF-8 is UTF-8 with a stray byte, which a code page would only garble.
    valid = data.decode("utf-8", "ignore")
    invalid = len(data) - len(valid.encode())
    return "utf-8" if 2 * invalid <= len(valid) - len(valid.encode("ascii", "ignore")) else None


def _code_page(data: bytes) -> str:
    """Guess a legacy encoding, and say so unless the guess is safe.

    A table has few words, so the detector sees only those that are not ASCII. Currency signs and lone
    accents that the Western and Central European pages agree on need no detector.
    """
    lines = islice((line for line in io.BytesIO(data) if not line.isascii()), 5000)
    words = (word for line in lines for word in re.split(rb"[\s,;\"]+", line) if not word.isascii())
    sample = b" ".join(dict.fromkeys(words))
    western = sample.decode("cp1252", "replace")
    central = sample.decode("cp1250", "replace")
    agreed = all(a == b or a in "£¥" for a, b in zip(western, central, strict=True))
    if agreed and not re.search(r"[^\0-\x7f\xa0€£¥–—’°äöüÄÖÜßéÉáíóúçôâîë]|[^\0-\x7f\xa0]{3}", western):
        return "cp1252"
    matches = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=1.0)
    if not matches:
        raise FileFormatError(
            f"the encoding cannot be told. Pass {option('encoding')}, or save the table as UTF-8."
        )
    # On a few words the detector often ties, and then the commoner page is the better bet.
    least = min(match.chaos for match in matches)
    tied = {name for match in matches if match.chaos <= least for name in match.could_be_from_charset}
    name = next(page for page in _CODE_PAGES if page in tied)
    warn(
        f"The file is not UTF-8 and was read as {name}, which gives {sample.decode(name)[:40]!r}. "
        f"Pass {option('encoding', name)} to confirm that, or another encoding to correct it.",
        DataWarning,
    )
    return name


def find_separator(text: str) -> str:
    """The separator that cuts out the most dates and numbers.

    Counting separators would not do, since decimal commas are as regular as the semicolons between them.
    """
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return declared[1]
    lines = [line[:_SAMPLE] for line in text[: 16 * _SAMPLE].split("\n", 200)[:200]]

    def score(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]
        rows = [[cell.strip() for cell in row[:50]] for row in rows if len(row) > 1]
        return sum(any(map(is_date, row)) for row in rows), sum(any(map(is_number, row)) for row in rows)

    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if any(scores[best]):
        return best
    return " " if 2 * max(score(" ")) >= sum(map(bool, lines)) - 1 > 0 else max(",;\t|", key=text.count)


def records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record that is not blank, with the line it starts on."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error("a quote runs on into the rows below")
            if row:
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileFormatError(f"line {line} cannot be split ({error}). Close or remove its quote.") from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Tell a stray quote, which would hide data, from a cell with a line break in it."""
    inner = (line.split(separator) for cell in row for line in cell.split("\n")[1:])
    return any(len(parts) > 1 and any(is_date(p) or is_number(p) for p in parts) for parts in inner)
