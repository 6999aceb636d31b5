"""`uhgf inspect`, the data flags, and advice in terms of flags."""

import shlex
import subprocess
import sys

import numpy as np
from scipy.io import savemat

import uhgf_jax as hgf
from tests.files.test_reading_files import in_empty_folder, write  # noqa: F401
from uhgf_jax._cli.flags import make_parser
from uhgf_jax._cli.main import main
from uhgf_jax._options.data_flags import data_arguments

RAW = "id,screen,u,key\na,intro,,\na,go,1,left key\na,go,0,right\nb,go,1,None\n"


def lines(capsys):
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_inspect_shows_columns_and_trials(capsys):
    assert main(["inspect", write(RAW)]) == 0
    shown = lines(capsys)
    assert shown[0] == "data.csv: text, separated by commas; 4 row(s)"
    assert "u whole numbers 4 1 0 (1), 1 (2)" in shown and "screen text 4 0 'go' (3), 'intro' (1)" in shown

    command = shlex.split("inspect data.csv --subject id --input u --response key")
    assert main(command) == 2
    advice = capsys.readouterr().err.partition("give text a number: ")[2].strip(".\n")
    assert main(command + shlex.split(advice)) == 0
    shown = lines(capsys)
    assert "2 subject(s): a, b; 1 to 2 trial(s)" in shown and "1 of 3 trials have no response (33.3%)." in shown
    assert shown[shown.index("trial input response") + 1 :][:2] == ["1 1 0", "2 0 1"]


def test_inspect_shows_what_a_matlab_file_nests(capsys):
    people = np.array([("a", [1, 0, 1]), ("b", [0, 1])], [("id", object), ("u", object)])
    savemat("a.mat", {"subj": people, "cube": np.zeros((2, 2, 2))})
    assert main(["inspect", "a.mat"]) == 0
    shown = lines(capsys)
    assert shown[0] == "a.mat: MATLAB; 2 series of 2 to 3 row(s)"
    assert "subj.u whole numbers 5 0 0 (2), 1 (3)" in shown and "'cube'" in shown[-2]


def test_inspect_does_not_import_jax():
    code = "import sys; from uhgf_jax._cli.main import main; sys.exit(main(sys.argv[1:]) or 'jax' in sys.modules)"
    flags = ["inspect", write(RAW), "--input", "u", "--cue", "id", "--keep-all"]
    subprocess.run([sys.executable, "-c", code, *flags], check=True, capture_output=True)


def test_flags_become_arguments():
    line = (
        "inspect f --where a!= --where a!=x --where b=y!=z --code k:=0 --trial s=go --reward g --reward=-l --categories"
    )
    assert data_arguments(make_parser().parse_args(line.split())) == {
        "where": {"a": ["!=", "!=x"], "b": ["y!=z"]},
        "codes": {"k": {"": 0}},
        "trial": {"s": "go"},
        "reward": ["g", "-l"],
        "recode": "categories",
    }


def test_logged_notes_advise_flags_only_on_the_command_line(caplog):
    write("u,t\n0,1\n1,2\n0,3\n1,4\n")
    assert main(["filter", "data.csv", "--input", "u", "--dt", "t", "--out", "o", "--no-plots"]) == 0
    hgf.read_trials("data.csv", inputs="u", dt="t")
    assert [message.partition("give it as ")[2] for message in caplog.messages] == [
        "--time and not as --dt.",
        "time= and not as dt=.",
    ]
