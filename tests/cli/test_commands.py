import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import sepdecomp as sd
from sepdecomp.cli import main
from tests.formats.samples import DEC, LP, MPS, by_hand, changed, written

SCRIPT = """\
import cvxpy as cp
from sepdecomp import problems

print("Building")
x = cp.Variable(8)
problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 4])
model = problems.textbook()
number = 3

def build():
    return model

def broken():
    return 1 / 0

if __name__ == "__main__":
    raise SystemExit("This part is not to run.")
"""


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder of sample files."""
    files = {"m.mps": MPS, "m.lp": LP, "m.dec": DEC, "script.py": SCRIPT, "syntax.py": "x = 1\ndef (:\n"}
    files["integer.lp"] = changed(LP, "End", "General\n b2\nEnd")
    files["semi.lp"] = changed(LP, "End", "Semi-Continuous\n b2\nEnd")
    files["infeasible.lp"] = changed(LP, "a1 + b1 <= 3.5", "a1 + b1 >= 30")
    files["cut.mps"] = MPS[:300]
    for name, text in files.items():
        written(tmp_path, name, text)
    monkeypatch.chdir(tmp_path)
    return lambda line: Run(main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize("model", ["m.mps --dec m.dec", "m.lp", "integer.lp --relax --dec m.dec"])
def test_solve_prints_one_json_object(run, model):
    done = run(f"solve {model} --json")
    assert (done.status, done.json["status"], done.json["relaxed"]) == (0, "optimal", "--relax" in model)
    assert done.json["objective"] == pytest.approx(by_hand()[0].value, rel=1e-6)
    assert ("Partitioned as given" if "--dec" in model else "Detected") in done.err


@pytest.mark.parametrize(("name", "optimum"), [("model", 8194.356), ("build", 8194.356), ("problem", 2.0)])
def test_a_script_gives_a_model_a_problem_or_a_function(run, name, optimum):
    done = run(f"solve script.py:{name} --json")
    assert done.json["objective"] == pytest.approx(optimum, rel=2e-6)
    assert "Building" in done.err


def test_a_script_can_import_its_neighbours_and_needs_no_name_for_its_only_model(run, tmp_path):
    (tmp_path / "own").mkdir()
    written(tmp_path / "own", "neighbour_of_a_script.py", "from sepdecomp.problems import textbook")
    written(tmp_path / "own", "a.py", "from neighbour_of_a_script import textbook\nmodel = textbook()")
    assert run("solve own/a.py").status == 0


def test_flags_reach_the_solve(run):
    flags = "--method admm --tol 1e-3 --time-limit 100 --max-passes 900 --seed 4 --workers 1 --backend cvxpy"
    done = run(f"solve script.py:model {flags} --json").json
    expected = {"tol": 1e-3, "time_limit": 100, "max_passes": 900, "seed": 4, "backend": "cvxpy"}
    assert done["method"] == "admm"
    assert {name: done["settings"][name] for name in expected} == expected


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("line", "status"), [("m.lp --max-passes 1", "pass_limit"), ("infeasible.lp --dec m.dec", "infeasible")]
)
def test_any_other_status_exits_with_one(run, line, status):
    done = run(f"solve {line} --json --save r.zip")
    assert (done.status, done.json["status"], sd.load("r.zip").status) == (1, status, status)
    assert done.err.count("sepdecomp: warning:") == 1


@pytest.mark.filterwarnings("default")
def test_repair_turns_an_early_stop_into_a_feasible_point(run):
    done = run("solve script.py:model --method admm --max-passes 2 --repair --json")
    assert (done.status, done.json["status"], "warning" in done.err) == (0, "feasible", False)
    assert done.json["violation"] <= 1e-8 < done.json["settings"]["repaired"]["violation"]
    done = run("solve infeasible.lp --dec m.dec --repair --json")
    assert (done.status, done.json["status"], done.err.count("sepdecomp: warning:")) == (1, "infeasible", 1)


def test_inspect_tells_of_rewrites_copies_and_routes(run, tmp_path):
    script = "import cvxpy as cp\nx = cp.Variable(80, integer=True)\n"
    written(tmp_path, "fair.py", script + "p = cp.Problem(cp.Maximize(cp.min(x)), [cp.sum(x) <= 9])")
    sizes = run("inspect fair.py --relax --json").json
    counts = [sizes[name] for name in ("blocks", "coupling_rows", "shared_variables", "copies", "relaxed")]
    assert counts == [81, 81, 1, 80, True]
    assert "'copies of min'" in sizes["rewrites"][0]
    assert "auto starts with interior-point" in sizes["routes"][0]
    assert "Integer variables make 80 blocks slow" in run("inspect fair.py").out


def test_a_saved_result_gives_reports_and_a_start(run):
    solved = run("solve m.lp --dec m.dec --save r.zip --report r.html")
    assert "optimal" in solved.out
    assert run("report r.zip").out == solved.out
    assert run("report r.zip again.html").status == 0
    assert Path("again.html").read_bytes() == Path("r.html").read_bytes()
    assert run("solve m.lp --dec m.dec --start r.zip --json").json["passes"] < sd.load("r.zip").passes


def test_compare_runs_the_methods_named(run):
    done = run("compare script.py:model --methods admm,iaal --method auto --json --report c.md")
    assert done.status == 0
    assert [(each["method"], each["status"]) for each in done.json["runs"]] == [
        (name, "optimal") for name in ("admm", "iaal", "auto")
    ]
    assert "iaal" in Path("c.md").read_text(encoding="utf-8")
    assert run("compare script.py:model --method admm --max-passes 1").status == 1


def test_inspect_gives_sizes_and_a_picture(run):
    sizes = run("inspect m.lp --dec m.dec --json --picture p.png").json
    assert [sizes[name] for name in ("blocks", "coupling_rows", "variables", "block_rows")] == [3, 2, 5, 3]
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    picture = [line.strip() for line in run("inspect m.lp --dec m.dec").out.split("\n") if "|" in line]
    assert picture == ["|=====|", "|= =  |", "|##   |", "|##   |", "|  ## |", "|    #|"]


def test_warm_up_compiles_the_kernels(run, monkeypatch):
    calls = []
    monkeypatch.setattr("sepdecomp.cli.commands.warm_up", lambda: calls.append("compiled"))
    done = run("warm-up --json")
    assert (done.status, done.json["status"], calls) == (0, "ready", ["compiled"])


def test_the_demo_needs_no_file(run):
    done = run("demo")
    assert (done.status, "optimal" in done.out) == (0, True)


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("solve absent.mps", "Cannot read 'absent.mps'"),
        ("solve cut.mps", "'cut.mps', line"),
        ("solve semi.lp", "--relax"),
        ("solve m.lp --dec m.lp", "'m.lp', line 2"),
        ("solve m.lp --method amm", "admm"),
        ("solve m.lp --tol -1", "tol must be"),
        ("solve m.lp --tol small", "--tol"),
        ("solve m.lp --workers 0", "workers"),
        ("solve m.lp --solver nothing", "nothing"),
        ("solve m.lp --report r.doc", ".html"),
        ("solve m.lp --save absent/r.zip", "does not exist"),
        ("solve m.lp --save m.lp", "would overwrite"),
        ("solve m.lp --save r.json --report r.json", "would overwrite"),
        ("solve m.lp --start m.dec", "m.dec"),
        ("solve m.lp --unknown", "--unknown"),
        ("solve script.py", "'problem', 'model'"),
        ("solve script.py:modle", "Did you mean 'model'"),
        ("solve script.py:number", "gives a int"),
        ("solve script.py:broken", "line 14: ZeroDivisionError"),
        ("solve script.py:model --relax", "is an sd.Model"),
        ("solve script.py:model --dec m.dec", "is for MPS and LP files"),
        ("solve syntax.py:model", "line 2: SyntaxError"),
        ("solve absent.py:model", "Cannot read 'absent.py'"),
        ("compare m.lp --seeds 1,x", "--seeds"),
        ("inspect m.lp --picture p.bmp", ".png"),
        ("report m.lp", "m.lp"),
        ("report r.zip a.md --report b.md", "once"),
        ("dissolve", "solve"),
    ],
)
def test_bad_input_exits_with_two_and_says_why(run, line, says):
    done = run(f"{line} --json")
    assert (done.status, done.json["status"]) == (2, "error")
    assert says.lower() in done.json["error"].lower()
    assert done.err.endswith(f"sepdecomp: error: {done.json['error']}\n")
    assert Path("m.lp").read_text(encoding="utf-8") == LP


def test_the_module_runs_as_a_program_whose_json_is_alone_on_its_output(run, tmp_path):
    noise = "import ctypes, os\nos.write(1, b'At once')\n"
    noise += "if os.name == 'posix': ctypes.CDLL(None).printf(b'Buffered by C')\n"
    written(tmp_path, "noisy.py", noise + SCRIPT)
    done = subprocess.run(
        [sys.executable, "-m", "sepdecomp", "solve", "noisy.py:number", "--json"],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": str(Path(sd.__file__).parents[1])},
    )
    assert (done.returncode, json.loads(done.stdout)["status"]) == (2, "error")
    assert "Traceback" not in done.stderr
