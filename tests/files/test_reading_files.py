"""Formats, and files as people save them."""

import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

from uhgf_jax._files.reading import read_trials
from uhgf_jax._files.reading.tables import limits

NAN = np.nan
CLEAN = "id,group,u,y\n007,Müller,0.5,1\n007,Müller,-1.25,\n12,Zoë,3,0\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(content, name="data.csv"):
    with open(name, "wb") as file:
        file.write(content if isinstance(content, bytes) else content.encode())
    return name


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("data.xlsx")
    return book


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "stray byte": CLEAN.encode().replace("ë".encode(), b"\xeb"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Study 2, wave 1\n\n" + CLEAN,
    "export details": "id,5,,\nDate,2024-01-02,,\n" + CLEAN,
    "comment header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n12", "\n\n,,,\n  \n12") + ",,,\n\n",
    "header spelling": CLEAN.replace("id,group,u,y", " ID ,Group, U,y "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "quoted": '"id","group" ,"u","y"\n"007","Müller","0,5","1"\n"007","Müller","-1,25","NA"\n12,Zoë,3,0',
    "aligned": "id  group      u   y\n007 Müller   0.5   1\n007 Müller -1.25 NaN\n 12 Zoë        3   0\n",
    "spellings": CLEAN.replace("-1.25,", "\N{MINUS SIGN}125e-2,None").replace(",0\n", ",FALSE\n"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_saved_forms_read_alike(content):
    cohort = read_trials(write(content), inputs="u", responses="y", subject="id", attributes="group")
    assert cohort.subjects == ("007", "12")
    assert list(cohort.attributes["group"]) == ["Müller", "Zoë"]
    assert_array_equal(cohort.padded.inputs, [[0.5, -1.25], [3, NAN]])
    assert_array_equal(cohort.padded.responses, [[1, NAN], [0, NAN]])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("  1.5e+00\n  2.5\n", {}, [1.5, 2.5]),
        ("exchange rate\n1.5\n2.5\n", {}, [1.5, 2.5]),
        ("Rates, daily\n\nrate\n1.5\n2.5\n", {}, [1.5, 2.5]),
        ("1.5\r\r\n2.5\r\r\n", {}, [1.5, 2.5]),
        ("NA\n1.5\n", {}, [NAN, 1.5]),
        ('u\n""\n1.5\n""\n', {}, [NAN, 1.5, NAN]),
        ("u\n1,5\n2,25\n3\n", {"inputs": "u"}, [1.5, 2.25, 3]),
        ("1,5\n2,25\n", {"decimal": ","}, [1.5, 2.25]),
        ("1,5\n2,25\n7,3\n", {"decimal": ".", "inputs": 1}, [1, 2, 7]),
        ("1,5 2,5\n3,5 4,5\n", {"inputs": 1}, [1.5, 3.5]),
        ("1,234;2\n3,456;4\n", {"inputs": 1}, [1.234, 3.456]),
        ("0,1\n1,1\n1,0\n", {"inputs": 1}, [0, 1, 1]),
        ("Title\n0.5,1\n1.5,0\n", {"inputs": "1"}, [0.5, 1.5]),
        ("main,0.5\nmain,1.5\n", {"inputs": 2}, [0.5, 1.5]),
        ("left\nright\nleft\n", {"codes": {1: {"left": 0, "right": 1}}}, [0, 1, 0]),
        ("2,1\n0.5,7\n1.5,8\n", {"inputs": "2", "header": True}, [0.5, 1.5]),
        ("2,1\n0.5,7\n1.5,8\n", {"inputs": 1, "header": True}, [0.5, 1.5]),
        ("a,A\n0.5,1.5\n", {"inputs": "A"}, [1.5]),
        ("вход\n0.5\n".encode("cp1251"), {"inputs": "вход", "encoding": "cp1251"}, [0.5]),
    ],
)
def test_layouts(content, options, expected):
    assert_array_equal(read_trials(write(content), **options).inputs, expected)


def test_no_row_is_dropped_silently():
    trials = read_trials(write("0.5\n\n1.5\n"))
    assert_array_equal(trials.inputs, [0.5, NAN, 1.5])
    assert "row(s) 2 are read as missing" in trials.notes[0]
    assert "Skipped empty row(s) 1" in read_trials(write("\n0.5\n1.5\n")).notes[0]
    assert "Skipped empty row(s) 3" in read_trials(write("u,y\n0,1\n,\n1,1\n"), inputs="u").notes[0]
    assert "spans several lines" in read_trials(write('u,t\n0,"\n1,"\n1,a\n0,a\n'), inputs="u").notes[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("u,y\n", {"inputs": "u"}, "no trials"),
        ("u,y\n1,2\n", {}, "2 columns: u, y"),
        ("input,y\n1,2\n", {"inputs": "inptu"}, "Did you mean 'input'"),
        ("u,y\n1,2\n", {"inputs": 0}, "count from 1 to 2"),
        ("1.5,2\n", {"inputs": "u"}, "no header"),
        ("rt,RT\n1,2\n", {"inputs": "Rt"}, "fits columns 1"),
        ("u,y\n1,2\n\nca. 3,4\n", {"inputs": "u"}, "row 4, column 'u': 'ca. 3' is not a number"),
        ("1.5x\n2\n3\n", {}, "'1.5x', could be column names or a trial"),
        ("u\nabout 1.5\n2\n3\n", {}, "row 2, column 'u': 'about 1.5'"),
        ("u\n1_2\n", {}, "not a number"),
        ("u\n1\ninf\n", {}, "row 3.*infinite"),
        ("u,y\n1,2\n3\n4,5\n", {"inputs": "u"}, "row 3: 1 cell"),
        ("u,y\n1,2\n3,5,1\n4,5\n", {"inputs": "u"}, "row 3: 3 cell"),
        ('u,y\n1,2\n"3,a\n4,5\n', {"inputs": "u"}, "row 3: 1 cell"),
        ("u,y\n1,2\nu,y\n3,4\n", {"inputs": "u"}, "repeated header"),
        ("id,u\na,1\nTotal,1\n", {"inputs": "u", "subject": "id"}, "row 3.*summary"),
        ("1,5\n2,25\n", {"inputs": 1}, "one number or two columns"),
        ('u,y\n"1,234",1\n', {"inputs": "u"}, "decimal="),
        ("u;y\n1.234;0,5\n", {"inputs": "u"}, "thousands"),
        ("0,1,2\n0.5,1,1\n", {"inputs": 1}, "header=True"),
        ("1,miss\n0,1\n1,0\n", {"inputs": 1}, "header=True"),
        (b"id,u\n\xc8\xe2\xe0\xed,1\n", {"inputs": "u", "subject": "id"}, "encoding="),
        (b"u\n\xff\n", {"encoding": "utf-8"}, "row 2: not valid utf-8"),
        (b"\x89PNG\x01\x00\x02\x03", {}, "not a text table"),
        (b"\x1f\x8b\x08\x00\x02\x03", {}, "not a readable gzip"),
        (b"\xd0\xcf\x11\xe0", {}, "Save it as .xlsx"),
        (b"PK\x03\x04 cut short", {}, "not a readable .xlsx"),
        (b"MATLAB 7.3 MAT-file", {}, "not a readable .mat.*'-v7'"),
        (b"MATLAB 5.0 MAT-file", {}, "not a readable .mat"),
    ],
)
def test_refusals_name_file_and_cause_in_one_line(content, options, message):
    with pytest.raises(ValueError, match=f"^data.csv.*{message}") as caught:
        read_trials(write(content), **options)
    assert "\n" not in str(caught.value)


def test_files_become_subjects(tmp_path):
    for folder in ("study [1]", "b"):
        (tmp_path / folder).mkdir()
        for number in (10, 2):
            write(f"{number}.5\n", f"{folder}/s{number}.dat")
    cohort = read_trials("study [1]/s*.dat")
    assert cohort.subjects == ("s2", "s10")
    assert_array_equal(cohort.padded.inputs, [[2.5], [10.5]])
    assert read_trials(tmp_path / "*" / "s2.dat").subjects == ("b/s2", "study [1]/s2")
    assert read_trials(["b/s10.dat", tmp_path / "b/s2.dat"]).subjects == ("s10", "s2")
    assert read_trials(["b/s2.dat"]).subjects == ("s2",)
    for source in ("absent.csv", "absent*.csv"):
        with pytest.raises(FileNotFoundError, match="absent"):
            read_trials(source)
    for source, message in (("b", "is a folder"), (["b/s2.dat"] * 2, "2 times"), ([0, 1], "use Trials")):
        with pytest.raises(ValueError, match=message):
            read_trials(source)


def test_several_files_with_a_subject_column():
    files = [write("id,u\na,0.5\nb,1.5\n", "1.csv"), write("u;id\n2,5;a\n", "2.csv")]
    cohort = read_trials(files, inputs="u", subject="id")
    assert_array_equal(cohort.padded.inputs, [[0.5, 2.5], [1.5, NAN]])
    assert cohort.notes == ("Joined several files, in order, for subject(s) a.",)


def test_excel():
    rows = [["Pilot"], [], ["id", "u"], [7, 0.5], [7, None], ["012", 2]]
    book = workbook(trials=rows)
    book["trials"]["A4"].number_format = book["trials"]["A5"].number_format = "000"
    book.save("data.xlsx")
    cohort = read_trials("data.xlsx", inputs="u", subject="id")
    assert cohort.subjects == ("007", "012")
    assert_array_equal(cohort.padded.inputs, [[0.5, NAN], [2, NAN]])

    workbook(first=[[0.5], [None], [1.5]], second=[["u"], [1], ["=A2+1"]])
    assert_array_equal(read_trials("data.xlsx", sheet="First").inputs, [0.5, NAN, 1.5])
    with pytest.raises(ValueError, match="sheets 'first', 'second'"):
        read_trials("data.xlsx")
    with pytest.raises(ValueError, match=r"row 3.*formula"):
        read_trials("data.xlsx", sheet="3")

    workbook(about=[["Pilot study"]], trials=[["u"], [0.5]])
    assert_array_equal(read_trials("data.xlsx", inputs="u").inputs, [0.5])


def test_excel_formula_gives_its_stored_result():
    workbook(trials=[[0.5], ["=A1+1"]])
    with zipfile.ZipFile("data.xlsx") as plain, zipfile.ZipFile("saved.xlsx", "w") as saved:
        for name in plain.namelist():
            saved.writestr(name, plain.read(name).replace(b"</f>", b"</f><v>1.5</v>"))
    assert_array_equal(read_trials("saved.xlsx").inputs, [0.5, 1.5])


def test_excel_without_openpyxl_says_what_to_install(monkeypatch):
    workbook(trials=[[1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"uhgf-jax\[excel\]"):
        read_trials("data.xlsx")


def test_matlab():
    matrix = np.array([[0.5, 1], [1.5, 0], [2.5, NAN]])
    keys = np.array(["l", "r", "l"], object)
    savemat("a.mat", {"id": "007", "m": matrix, "run": {"u": [0, 1, 1], "key": keys}, "short": [1, 2]})
    codes = {"key": {"l": 0, "r": 1}}
    trials = read_trials("a.mat", inputs=["m_1", "run.u"], responses="key", subject="id", codes=codes)["007"]
    assert_array_equal(trials.inputs, [[0.5, 0], [1.5, 1], [2.5, 1]])
    assert_array_equal(trials.responses, [0, 1, 0])
    with pytest.raises(ValueError, match="'short' has 2 values"):
        read_trials("a.mat", inputs="u", responses="short")

    savemat("b.mat", {"m": matrix.T}, do_compression=True)
    trials = read_trials("b.mat", inputs=2)
    assert_array_equal(trials.inputs, [1, 0, NAN])
    assert "row of its matrix" in trials.notes[0]

    savemat("c.mat", {"trial": np.array([(0.5,), ([],), (1.5,)], [("u", object)]), "age": 31})
    assert_array_equal(read_trials("c.mat").inputs, [0.5, NAN, 1.5])


def test_dataframe_types():
    frame = pd.DataFrame(
        {
            "id": [7.0, 7.0, 8.0],
            "u": pd.array([1, None, 0], "Int64"),
            "y": [True, False, True],
            "rt": pd.Categorical(["0.5", None, "1.5"]),
        }
    )
    cohort = read_trials(frame.set_index("id"), inputs=1, responses=["y", "rt"], subject="id")
    assert cohort.subjects == ("7", "8")
    assert_array_equal(cohort["7"].inputs, [1, NAN])
    assert_array_equal(cohort["7"].responses, [[1, 0.5], [0, NAN]])


def test_limits_apply_to_unpacked_sizes(monkeypatch):
    savemat("big.mat", {"u": np.zeros(100_000)}, do_compression=True)
    with zipfile.ZipFile("big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(100_000))
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    for name in ("big.mat", "big.xlsx", write("1\n" * 10_000), write("1\n" * 11, "long.csv")):
        with pytest.raises(ValueError, match=f"{name}: more than"):
            read_trials(name)


def test_heavy_libraries_load_only_when_needed():
    for module in Path(limits.__file__).parent.glob("*.py"):
        assert not re.search(
            r"^(import|from) (jax|pandas|scipy|openpyxl|pyarrow|h5py)", module.read_text("utf-8"), re.MULTILINE
        )


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from(["007", "7b", "Zoë", "a, b", "x;y"]),
            st.floats(allow_nan=False, allow_infinity=False),
            st.sampled_from([0.0, 1.0, NAN]),
        ),
        max_size=12,
    ),
    notation=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    missing=st.sampled_from(["", "NA", "NaN"]),
)
def test_round_trip(tmp_path_factory, rows, notation, encoding, missing):
    frame = pd.DataFrame([("007", 0.5, 1.0), *rows], columns=["id", "u", "y"])
    path = tmp_path_factory.getbasetemp() / "round_trip.txt"
    frame.to_csv(path, index=False, sep=notation[0], decimal=notation[1], encoding=encoding, na_rep=missing)
    cohort = read_trials(path, inputs="u", responses="y", subject="id", recode=False)
    assert cohort.subjects == tuple(frame["id"].unique())
    for subject, expected in frame.groupby("id"):
        assert_array_equal(cohort[subject].inputs, expected["u"])
        assert_array_equal(cohort[subject].responses, expected["y"])
