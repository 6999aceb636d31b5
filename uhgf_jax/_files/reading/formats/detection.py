"""Tells a file's format from its content, and hands it to its reader or says how to export it."""

import gzip
import io
import os
import re

from uhgf_jax._files.reading.formats.decoding import decode
from uhgf_jax._files.reading.formats.delimited import read_text
from uhgf_jax._files.reading.formats.excel import read_workbook
from uhgf_jax._files.reading.formats.extras import damage_named
from uhgf_jax._files.reading.formats.frames import read_parquet, read_spss
from uhgf_jax._files.reading.formats.json_tables import is_json, read_json
from uhgf_jax._files.reading.formats.matlab import load_matlab
from uhgf_jax._files.reading.formats.variables import tables_of_variables
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.table import FileOptions, Table
from uhgf_jax._spelling import argument

_E_DATA_AID = "Open its .edat file in E-DataAid and export that as tab-delimited text."
_R = "In R, save the table with write.csv."
_AS_CSV = "Save the table as CSV."
# What a file is and how to export it: by the end of its name, by its first bytes, and by its first text.
_BY_SUFFIX = {
    r"edat\d?|emrg\d?": "an E-Prime data file. Open it in E-DataAid and export it as tab-delimited text.",
    "psydat": "a PsychoPy pickle. Read the .csv file that PsychoPy wrote beside it.",
    "rds|rdata|rda": f"an R data file. {_R}",
    "dta": "a Stata file. In Stata, save it with export delimited.",
    "sas7bdat|xpt": f"a SAS file. {_AS_CSV}",
    "xlsb|numbers": f"a spreadsheet in a format that is not read. {_AS_CSV}",
    "np[yz]": "a NumPy file. Save the arrays with numpy.savetxt.",
}
_BY_BYTES = {
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file. Save it as .xlsx or CSV.",
    rb"RD[XAB][23]\n": f"an R data file. {_R}",
    rb"\x80[\x02-\x05]": f"a Python pickle, which could run code when it is opened. {_AS_CSV}",
    rb"\x89HDF": f"an HDF5 file that MATLAB did not write. {_AS_CSV} In Octave, save it with '-v7'.",
    rb"ARROW1": "an Arrow (Feather) file. Save it as Parquet or CSV.",
    rb"SQLite format": f"an SQLite database. {_AS_CSV}",
    rb"%PDF": "a PDF document. Export the data themselves as CSV.",
    rb"# Created by Octave[^\n]*\n# name:": "in Octave's text format. In Octave, save it with '-v7'.",
}
_BY_TEXT = {
    r"\*\*\* (Header|LogFrame) Start \*\*\*": f"E-Prime's raw log. {_E_DATA_AID}",
    r"\d+\.\d+ ?\t(EXP|DATA|WARNING|INFO|DEBUG) ?\t": "a PsychoPy log. Read the .csv file that was written beside it.",
    r"\*\* CONVERTED FROM": "an EyeLink log. In Data Viewer, export a trial report.",
    r"(?i)<(\?xml|!doctype|html|table)": "an XML or HTML page. Open it in a spreadsheet and save it as CSV.",
    r"version https://git-lfs|/annex/objects/": "a pointer to data that are not here. Run git lfs pull or datalad get.",
}


def _content(path: str) -> bytes:
    limits.require_within(path, os.path.getsize(path), limits.MAX_BYTES, "bytes")
    with open(path, "rb") as file:
        # A pipe states no size, and asking a small file for the limit would reserve that much.
        content = file.read(os.path.getsize(path) + 1 if os.path.isfile(path) else limits.MAX_BYTES + 1)
    limits.require_within(path, len(content), limits.MAX_BYTES, "bytes")
    if content.startswith(b"\x1f\x8b"):
        with damage_named(path, "gzip file", "Unpack it, or copy it again."):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.MAX_BYTES + 1)
        limits.require_within(path, len(content), limits.MAX_BYTES, "bytes once unpacked")
    return content


def _text_tables(path: str, text: str, guessed: bool, options: FileOptions) -> list[Table]:
    start = text[:200].lstrip()
    for pattern, what in _BY_TEXT.items():
        if re.match(pattern, start):
            raise ValueError(f"{path} is {what}")
    tables = read_json(path, text, options) if is_json(path, start) else [read_text(path, text, options)]
    for table in tables if guessed else ():
        table.notes.append(f"Not UTF-8, so read as Windows-1252. Give {argument('encoding', ...)} if text looks wrong.")
        for column in table.columns:
            column.guessed_encoding = True
    return tables


def read_file(path: str, options: FileOptions) -> list[Table]:
    """One table, or one for each series that the file holds."""
    content, suffix = _content(path), os.path.splitext(path)[1][1:].lower()
    foreign = [what for pattern, what in _BY_SUFFIX.items() if re.fullmatch(pattern, suffix) and b"\0" in content[:999]]
    foreign += [what for pattern, what in _BY_BYTES.items() if re.match(pattern, content, re.DOTALL)]
    if foreign:
        raise ValueError(f"{path} is {foreign[0]}")
    if content.startswith(b"PK\x03\x04") and suffix == "zip":
        raise ValueError(f"{path} is a zip archive. Unpack it, and give the files within.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return [read_workbook(path, content, options)]
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\x15" in content[:8]):
        return [read_parquet(path, content, options)]
    if content.startswith((b"$FL2", b"$FL3")):
        return [read_spss(path, options)]
    if re.match(rb"MATLAB \d\.\d MAT-file", content) or suffix == "mat":
        return tables_of_variables(path, load_matlab(path, content), options)
    text, guessed = decode(path, content, options.encoding)
    del content
    return _text_tables(path, text, guessed, options)
