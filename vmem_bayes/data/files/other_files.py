"""Files that are no table that we read, called what they are."""

import re

from vmem_bayes.errors import FileFormatError, remedy

_EXPORT = "Export its table as CSV."
# The first bytes, what they mark, and what to do.
_KINDS = [
    (rb"RD[ABX][23]\n|[BX]\n\0\0\0[\x02\x03]", "an R data file", "Export it from R with write.csv."),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "Export it with writetable."),
    (rb"\x89HDF\r\n|CDF[\x01\x02\x05]", "an HDF5 or netCDF file", _EXPORT),
    (rb"ARROW1|FEA1", "a Feather file", "Save it as Parquet or CSV."),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code", "Save its table as Parquet or CSV."),
    (rb"\x93NUMPY", "a NumPy array", "Save it as CSV, with a column of dates."),
    (rb"SQLite format 3\0", "a SQLite database", _EXPORT),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _EXPORT),
    (rb"\$FL[23]", "an SPSS file", _EXPORT),
    (rb"%PDF-", "a PDF document", "Download the table as CSV."),
    (rb"\x89PNG|\xff\xd8\xff|GIF8", "a picture", "Give a table of numbers."),
    (
        rb"BZh\d1AY|\xfd7zXZ\0|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd",
        "packed with neither gzip nor zip",
        "Unpack it.",
    ),
    (rb"(?i:\s*<(!doctype html|html))", "a web page", "Download the table itself, as CSV."),
    (rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', "JSON", _EXPORT),
]
_SAVED_RESULT = b"vmem_bayes_format"
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])
_SAMPLE = 4096


def refuse_other_kinds(data: bytes) -> None:
    """Stop at a file whose first bytes show that it is no text."""
    if data.startswith(b"\x89HDF") and _SAVED_RESULT in data:
        advice = remedy("Open it with load.", "Give the table that it was made from, or load it in Python.")
        raise FileFormatError(f"this is a result that vmem-bayes saved, and no table. {advice}")
    for start, kind, advice in _KINDS:
        if re.match(start, data[:_SAMPLE]):
            raise FileFormatError(f"this is {kind}. {advice}")


def is_binary(data: bytes) -> bool:
    """Whether no encoding would make it text. UTF-16 has zero bytes, but few other control characters."""
    sample = data[:_SAMPLE]
    return len(sample.translate(None, _CONTROL_BYTES)) < 0.97 * len(sample)
