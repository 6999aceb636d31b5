"""MATLAB's layouts, JSON, the binary formats and their limits, and the formats that are only named."""

import gzip
import json
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from tests.files.test_reading_files import in_empty_folder, write  # noqa: F401
from tests.files.test_reading_rows import ROLES, said
from uhgf_jax._files.reading import read_trials
from uhgf_jax._files.reading.tables import limits

NAN = np.nan
FRAME = pd.DataFrame({"id": ["007", "007", "b"], "u": [0.5, NAN, 2.0], "y": [1.0, 0.0, 1.0]})
RECORDS = json.loads(FRAME.to_json(orient="records"))


def xls(name):
    book = pytest.importorskip("xlwt").Workbook()
    pytest.importorskip("xlrd")
    sheet = book.add_sheet("trials")
    for row, cells in enumerate([list(FRAME), *(one.values() for one in RECORDS)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(name)


def matlab(version, variables):
    return lambda name: pytest.importorskip("matio").save_to_mat(name, variables, version=version)


def parquet(name):
    pytest.importorskip("pyarrow")
    FRAME.to_parquet(name)


TABLE = {"T": FRAME.astype({"id": "string"})}
WRITERS = {
    "a.xls": xls,
    "a.parquet": parquet,
    "a.sav": lambda name: pytest.importorskip("pyreadstat").write_sav(FRAME, name),
    "table.mat": matlab("v7", TABLE),
    "table73.mat": matlab("v7.3", {"T": FRAME.astype({"id": "category"})}),
    "a.tsv.gz": lambda name: write(gzip.compress(FRAME.to_csv(sep="\t").encode()), name),
    "list.json": lambda name: write(json.dumps(RECORDS, indent=1), name),
    "lines.txt": lambda name: write("\n".join(map(json.dumps, RECORDS)), name),
    "jatos.txt": lambda name: write(json.dumps(RECORDS[:2]) + "\n" + json.dumps(RECORDS[2:]), name),
    "within.json": lambda name: write(json.dumps({"v": 7, "trials": RECORDS, "blur": [{"t": 1}]}), name),
    "columns.json": lambda name: write(json.dumps({key: [one[key] for one in RECORDS] for key in FRAME}), name),
    "people.json": lambda name: write(
        json.dumps([{"id": key, "data": rows[["u", "y"]].to_dict("records")} for key, rows in FRAME.groupby("id")]),
        name,
    ),
    "r.txt": lambda name: write('"id" "u" "y"\n"1" "007" 0.5 1\n"5" "007" NA 0\n"6" "b" 2 1\n', name),
    "r.tsv": lambda name: write("id\tu\ty\n1\t007\t0.5\t1\n2\t007\tNA\t0\n3\tb\t2\t1\n", name),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats_read_alike_and_have_the_same_limits(name, monkeypatch):
    WRITERS[name](name)
    cohort = read_trials(name, subject="id", **ROLES)
    assert cohort.subjects == ("007", "b")
    assert_array_equal(cohort.padded.inputs, [[0.5, NAN], [2, NAN]])
    assert_array_equal(cohort.padded.responses, [[1, 0], [1, NAN]])
    monkeypatch.setattr(limits, "MAX_CELLS", 8)
    with pytest.raises(ValueError, match=f"^{name}.*more than 8 cells"):
        read_trials(name, subject="id", **ROLES)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.xls", "xlrd", "excel"),
        ("a.parquet", "pyarrow.parquet", "parquet"),
        ("a.sav", "pyreadstat", "spss"),
        ("table73.mat", "matio", "matlab"),
        ("table.mat", "matio", "matlab"),
    ],
)
def test_a_missing_library_and_a_damaged_file_are_named(name, module, extra, monkeypatch, tmp_path):
    WRITERS[name](name)
    with pytest.raises(ValueError, match="not a readable"):
        read_trials(write((tmp_path / name).read_bytes()[:150], f"cut_{name}"), **ROLES)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises((ImportError, ValueError), match=rf"uhgf-jax\[{extra}\]"):
        read_trials(name, **ROLES)


def test_an_error_cell_in_xls_is_no_number():
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("trials")
    sheet.write(0, 0, "u"), sheet.write(1, 0, 1), sheet.row(2).set_cell_error(0, "#DIV/0!")
    book.save("a.xls")
    with pytest.raises(ValueError, match="'#DIV/0!' is not a number"):
        read_trials("a.xls", inputs="u")


def test_too_many_cells_are_refused_before_they_are_parsed(monkeypatch):
    content = "1.5,2.5\n" * 100_000
    monkeypatch.setattr(limits, "MAX_CELLS", 190_000)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="190,000 cells"):
            read_trials(write(content), inputs=1)
        assert tracemalloc.get_traced_memory()[1] < 4 * len(content)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.txt", "*** Header Start ***\nSubject: 1\n".encode("utf-16"), "E-Prime's raw log.*E-DataAid"),
        ("a.edat3", b"\xd0\xcf\x11\xe0\0", "E-Prime data file"),
        ("a.log", "1.2345 \tEXP \tCreated window\n", "PsychoPy log"),
        ("a.psydat", b"\x80\x04\0", "PsychoPy pickle"),
        ("a.rds", gzip.compress(b"X\n\0\0"), "R data file"),
        ("a.mat", "# Created by Octave 9\n# name: u\n", "Octave's text format"),
        ("a.xls", "<html><table>", "HTML"),
        ("a.json", '[{"u": 1},\n{"u": }]', "line 2: not valid JSON"),
        ("a.json", '[{"u":' * 50_000, "nested too deeply"),
    ],
    ids=range(9),
)
def test_other_formats_are_named(name, content, message):
    with pytest.raises(ValueError, match=message):
        read_trials(write(content, name), inputs="u")


def test_only_what_is_asked_for_turns_a_matrix():
    matrix = np.arange(10).reshape(2, 5) + 0.5
    savemat("a.mat", {"m": matrix, "screen": [1920, 1080], "image": np.zeros((150, 150)), "cube": np.zeros((2, 2, 2))})
    trials = read_trials("a.mat", inputs="m_1")
    assert_array_equal(trials.inputs, matrix[0])
    assert "'m' is 2 x 5" in said(trials) and "'m(:,1)'" in said(trials)
    assert_array_equal(read_trials("a.mat", inputs="m_1", responses="screen").inputs, matrix[:, 0])
    stated = read_trials("a.mat", inputs="m(:,2)")
    assert list(stated.inputs) == [1.5, 6.5] and stated.notes == ()
    assert_array_equal(read_trials("a.mat", inputs="m(2,:)").inputs, matrix[1])
    for name, message in (("m", "matrix of 2 x 5.*'m_1' to 'm_2'"), ("cube", "3 dimensions"), ("m(3,:)", "outside")):
        with pytest.raises(ValueError, match=message):
            read_trials("a.mat", inputs=name)


def test_a_long_recording_blocks_only_itself(monkeypatch):
    savemat("a.mat", {"u": [0.5, 1.5], "sound": np.zeros(11)})
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    assert_array_equal(read_trials("a.mat", inputs="u").inputs, [0.5, 1.5])
    with pytest.raises(ValueError, match="'sound' has more than 10 rows"):
        read_trials("a.mat", inputs="sound")


def test_a_matrix_of_many_subjects():
    answers = np.array([[0, 1, 1], [1, 0, 0]])
    savemat("a.mat", {"across": answers, "down": answers.T, "u": [0.5, 1.5, 2.5], "id": [11, 12]})
    for name in ("across(:,*)", "across_*", "down(*,:)"):
        cohort = read_trials("a.mat", inputs="u", responses=name, subject="id")
        assert cohort.subjects == ("11", "12")
        assert_array_equal(cohort.padded.responses, answers)
        assert_array_equal(cohort["12"].inputs, [0.5, 1.5, 2.5])


def test_like_named_variables():
    savemat("a.mat", {"u": [0.5, 1.5], "est": {"u": [2.5, 3.5], "y": [0, 1]}, "sim": {"y": [1, 1]}})
    assert "not 'est.u'" in said(read_trials("a.mat", inputs="u"))
    with pytest.raises(ValueError, match=r"fits columns.*est.y.*sim.y"):
        read_trials("a.mat", inputs="y")


@pytest.mark.parametrize("version", ["scipy", "v7.3"])
def test_a_struct_array_with_a_subject_an_element(version):
    people = np.empty((1, 2), [("id", object), ("run", object), ("y", object)])
    for index, (name, u, y) in enumerate([("a", [0.5, 1.5, 2.5], [0, 1, 1]), ("b", [3.5, 4.5], [1, 0])]):
        people[0, index] = np.array([name]), np.array([[(np.array([u]),)]], [("u", object)]), np.array([y], float)
    variables = {"subj": people, "screen": np.array([[1920.0, 1080.0]])}
    savemat("a.mat", variables) if version == "scipy" else matlab(version, variables)("a.mat")
    cohort = read_trials("a.mat", subject="id", **ROLES)
    assert cohort.subjects == ("a", "b")
    assert_array_equal(cohort.padded.inputs, [[0.5, 1.5, 2.5], [3.5, 4.5, NAN]])
    assert read_trials("a.mat", **ROLES).subjects == ("1", "2")
    assert_array_equal(read_trials("a.mat", block="element", **ROLES).reset, [0, 0, 0, 1, 0])
    with pytest.raises(ValueError, match=r"several series, in subj\.run\.u, subj\.y"):
        read_trials("a.mat")
    with pytest.raises(ValueError, match="Did you mean"):
        read_trials("a.mat", inputs="u", responses="subj.yy")


def test_cell_arrays_with_a_subject_a_cell():
    u, y = np.empty(2, object), np.empty(2, object)
    u[:], y[:] = [[0.5, 1.5], [2.5, 3.5, 4.5]], [[0, 1], [1, 1, 0]]
    savemat("a.mat", {"u": u, "y": y, "id": [11, 12], "age": [30, 40]})
    cohort = read_trials("a.mat", subject="id", attributes="age", **ROLES)
    assert cohort.subjects == ("11", "12") and list(cohort.attributes["age"]) == [30, 40]
    assert_array_equal(cohort.padded.responses, [[0, 1, NAN], [1, 1, 0]])


def test_a_cell_array_with_names_in_its_first_row():
    savemat("a.mat", {"raw": np.array([["u", "y"], [0.5, 1.0], [1.5, 0.0]], object)})
    trials = read_trials("a.mat", **ROLES)
    assert_array_equal([trials.inputs, trials.responses], [[0.5, 1.5], [1, 0]])


def test_json_keyed_by_subject():
    people = {"k7": {"age": 30, "trials": RECORDS[:2]}, "k9": {"age": 40, "trials": RECORDS[2:]}}
    cohort = read_trials(write(json.dumps(people), "a.json"), attributes="age", **ROLES)
    assert cohort.subjects == ("k7", "k9") and list(cohort.attributes["age"]) == [30, 40]
    assert read_trials("a.json", where={"series": "k9"}, **ROLES).subjects == ("k9",)
