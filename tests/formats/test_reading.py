import bz2
import gzip
import re

import cvxpy as cp
import highspy
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.formats.reading import read_matrices
from sepdecomp.model import data_of, model_of
from tests.formats.samples import DEC, LP, MPS, by_hand, changed, numbers, written

FORMATS = {"m.mps": MPS, "m.lp": LP}


def numbers_in(path):
    return numbers(read_matrices(path))


@pytest.mark.parametrize("name", FORMATS)
def test_a_result_speaks_in_the_names_of_the_file(tmp_path, name):
    problem, variables, ore = by_hand()
    model = sd.read(written(tmp_path, name, FORMATS[name]), written(tmp_path, "m.dec", DEC))
    result = model.solve()
    assert (result.status, result.sense, result.relaxed) == ("optimal", "maximize", False)
    assert result.objective == pytest.approx(problem.value, rel=1e-6)
    assert {block: list(values) for block, values in result.values.items()} == {
        "block 1": ["a1", "a2"],
        "block 2": ["b1", "b2"],
        "master": ["spot"],
    }
    assert result.values["block 2"]["b2"] == pytest.approx(variables["b2"].value, abs=1e-4)
    assert result.prices["ore"] == pytest.approx(ore.dual_value, abs=1e-4)


def keywords_in_lower_case(text):
    return re.sub(r"\b([A-Z]+|Maximize|Subject To|Bounds|End)\b", lambda word: word[0].lower(), text)


SAVINGS = {
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1": lambda text: text.replace("Two plants", "Köln \x85 und Zürich").encode("latin-1"),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "hard spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "lower case": lambda text: keywords_in_lower_case(text).encode(),
    "padded": lambda text: ("\n" + text.replace("\n", "  \n\n") + "\x1a").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode()),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", FORMATS)
def test_files_as_people_save_them_read_the_same(tmp_path, name, saving):
    save, suffix = SAVINGS[saving], {"gzip": ".GZ", "bzip2": ".bz2"}.get(saving, "")
    path = written(tmp_path, f"Größe {name.upper()}{suffix}", save(FORMATS[name]))
    assert numbers_in(path) == numbers_in(written(tmp_path, name, FORMATS[name]))
    model = sd.read(path, written(tmp_path, "M.DEC", save(DEC)))
    assert list(model.blocks) == ["block 1", "block 2", "master"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
        ("OBJSENSE\n    MAX", "OBJSENSE\nmax"),
        ("ROWS\n", "OBJNAME\n profit\nROWS\n N other\n"),
        (" L  north\n", " L  north   $ the plant\n N  unused\n"),
        ("    RHS       ore  ", "              ore  "),
        ("   3.5\n", "   0.35D+01\n"),
        (" UP BND       b2  ", " UP           b2  "),
        ("BOUNDS\n", "BOUNDS\n UP BND b2 1.5\n PL BND a1\n UP BND a2 1e30\n"),
        ("    a1        market             1.0\n", "a1 market 1 $ sold\n"),
    ],
)
def test_other_spellings_of_mps_mean_the_same(tmp_path, old, new):
    assert numbers_in(written(tmp_path, "a.mps", changed(MPS, old, new))) == numbers_in(
        written(tmp_path, "b.mps", MPS)
    )


@pytest.mark.parametrize("name", ["NAME", "RHS", "max", "ö1", "$x", "1"])
def test_a_name_is_only_a_name(tmp_path, name):
    plain = numbers_in(written(tmp_path, "a.mps", MPS))
    for old in "a2", "mix":
        renamed = numbers_in(written(tmp_path, "b.mps", MPS.replace(old, name)))
        assert renamed[4] == plain[4]
        assert name in renamed[2] + renamed[3]


def test_the_fixed_format_allows_spaces_in_names(tmp_path):
    text = MPS.replace("north ", "no rth").replace(" L  north", " L  no rth").replace("a1 ", "a 1")
    model = sd.read(
        written(tmp_path, "m.mps", text), written(tmp_path, "m.dec", DEC.replace("north", "no rth"))
    )
    assert "a 1" in model.solve().values["block 1"]


def test_lp_names_need_not_be_ascii(tmp_path):
    found = read_matrices(written(tmp_path, "m.lp", LP.replace("a1", "größe").replace("ore", "矿")))
    assert (found.columns[0], found.rows[3]) == ("größe", "矿")


@pytest.mark.parametrize("name", ["flow[1,2]", "flow[Köln,-1][b]", "x(1)[]", "HiGHS_R9", "ignored"])
def test_lp_names_as_other_programs_write_them(tmp_path, name):
    text = changed(changed(LP, " north:", ""), "+ 10", "+[-2 a1^2]/2").replace("2 a1 +", "a1 + a1 +")
    plain = read_matrices(written(tmp_path, "m.lp", text))
    found = read_matrices(written(tmp_path, "m.lp", text.replace("ore", name).replace("a1", name)))
    assert (found.columns[0], found.rows[3], found.hessian[0, 0]) == (name, name, -2)
    assert found.matrix.toarray().tolist() == plain.matrix.toarray().tolist()


def test_a_row_named_like_the_binary_section_bounds_nothing(tmp_path):
    text = changed(changed(LP, " north:", " bin :"), "End", "General\n a1\nEnd")
    assert read_matrices(written(tmp_path, "m.lp", text)).upper[0] == np.inf


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("m.mps", "ore                2.0", "ore 1e-13"), ("m.lp", "2 a1 +", "1e-13 a1 +")],
)
def test_a_coefficient_that_is_negligible_is_not_dropped_in_silence(tmp_path, name, old, new):
    with pytest.warns(UserWarning, match=r"1e-12 or less \(1\)") as caught:
        sd.read(written(tmp_path, name, changed(FORMATS[name], old, new)), written(tmp_path, "m.dec", DEC))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [
        ("L", 2, (1.5, 3.5)),
        ("L", -2, (1.5, 3.5)),
        ("G", -2, (3.5, 5.5)),
        ("E", 2, (3.5, 5.5)),
        ("E", -2, (1.5, 3.5)),
    ],
)
def test_ranges_follow_the_standard(tmp_path, kind, width, limits):
    text = changed(
        changed(MPS, " L  market", f" {kind}  market"), "market             2.0", f"market {width}"
    )
    model = sd.read(written(tmp_path, "m.mps", text), written(tmp_path, "m.dec", DEC))
    lower, upper = model.couplings["lower limits"], model.couplings["upper limits"]
    assert (*lower.rhs, *upper.rhs) == limits
    assert lower.labels + upper.labels == ("market (lower)", "market (upper)")


@pytest.mark.parametrize(
    ("bound", "limits", "discrete"),
    [
        ("UP BND a1 -2", (-np.inf, -2), False),
        ("UP BND a1 -2\n LO BND a1 -3", (-3, -2), False),
        ("MI BND a1", (-np.inf, np.inf), False),
        ("FR BND a1", (-np.inf, np.inf), False),
        ("FX BND a1 2", (2, 2), False),
        ("BV BND a1", (0, 1), True),
        ("LI BND a1 1\n UI BND a1 4", (1, 4), True),
        ("LI BND a1 0.5\n UI BND a1 1e30", (0.5, np.inf), True),
        ("LO BND a1 2\n SC BND a1 4", (0, 4), True),
    ],
)
def test_bounds_follow_the_standard(tmp_path, bound, limits, discrete):
    found = read_matrices(written(tmp_path, "m.mps", changed(MPS, "BOUNDS\n", f"BOUNDS\n {bound}\n")))
    assert (found.lower[0], found.upper[0], found.integer[0] or found.semicontinuous[0]) == (
        *limits,
        discrete,
    )


def test_a_binary_column_stays_within_one(tmp_path):
    found = read_matrices(
        written(tmp_path, "m.lp", changed(LP, "End", "Binaries\n spot a1\nGeneral\n b2\nEnd"))
    )
    assert found.upper.tolist() == [1, np.inf, np.inf, 1.5, 1]


MARKED = changed(
    changed(MPS, "    b2  ", " M 'MARKER' 'INTORG'\n    b2  "), "    spot ", " M 'MARKER' 'INTEND'\n    spot "
)


@pytest.mark.parametrize(("bound", "upper"), [("", 1), (" LO BND b2 0\n", np.inf), (" UP BND b2 3\n", 3)])
def test_a_marked_column_is_binary_unless_it_has_a_bound(tmp_path, bound, upper):
    text = changed(MARKED, " UP BND       b2                 1.5\n", bound)
    assert read_matrices(written(tmp_path, "m.mps", text)).upper[3] == upper


@pytest.mark.parametrize(
    ("name", "text"), [("m.mps", MARKED), ("m.lp", changed(LP, "End", "General\n b2\nEnd"))]
)
def test_integers_are_kept_unless_relaxed(tmp_path, name, text):
    files = written(tmp_path, name, text), written(tmp_path, "m.dec", DEC)
    problem, x, _ = by_hand()
    whole = cp.Problem(problem.objective, [*problem.constraints, x["b2"] == cp.Variable(integer=True)])
    result = sd.read(*files).solve()
    assert not result.relaxed
    assert result.objective == pytest.approx(whole.solve(cp.HIGHS), rel=1e-4)
    assert result.values["block 2"]["b2"] == pytest.approx(x["b2"].value, abs=1e-6)
    result = sd.read(*files, relax=True).solve()
    assert result.relaxed
    assert "relaxed" in str(result)
    assert result.objective == pytest.approx(by_hand()[0].value, rel=1e-6)


def test_semicontinuous_columns_are_refused_unless_relaxed(tmp_path):
    path = written(tmp_path, "m.lp", changed(LP, "End", "Semi-Continuous\n b2\nEnd"))
    with pytest.raises(sd.ModelError, match=r"semi-continuous.*'b2'.*binary.*relax=True"):
        sd.read(path)
    assert sd.read(path, written(tmp_path, "m.dec", DEC), relax=True).solve().relaxed


def test_a_file_without_structure_is_solved_as_one_block(tmp_path):
    matrix = np.random.default_rng(0).integers(1, 9, (12, 12))
    rows = [" + ".join(f"{value} x{column}" for column, value in enumerate(row)) + " <= 1" for row in matrix]
    with pytest.warns(UserWarning, match=r"No block structure was found in .*dense.lp"):
        model = sd.read(written(tmp_path, "dense.lp", "\n".join(["max", "x0", "st", *rows, "end"])))
    assert model.structure.blocks == 1
    assert model.solve().objective == pytest.approx(1 / matrix[:, 0].max(), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.mps", changed(MPS, "ENDATA", "QUADOBJ\n a1 a1 -2\n a1 a2 1\n a2 a2 -4\nENDATA")),
        ("m.qps", changed(MPS, "ENDATA", "QMATRIX\n a1 a1 -2\n a1 a2 1\n a2 a1 1\n a2 a2 -4\nENDATA")),
        ("m.lp", changed(LP, "+ 10", "+ 10 + [ -2 a1^2 + 2 a1 * a2 - 4 a2^2 ] / 2")),
    ],
)
def test_a_quadratic_objective(tmp_path, name, text):
    problem, x, _ = by_hand()
    penalty = cp.quad_form(cp.hstack([x["a1"], x["a2"]]), np.array([[1, -0.5], [-0.5, 2]]))
    expected = cp.Problem(cp.Maximize(problem.objective.expr - penalty), problem.constraints).solve()
    result = sd.read(written(tmp_path, name, text), written(tmp_path, "m.dec", DEC)).solve()
    assert result.objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "dec",
    [
        "nblocks 2 blockcons 0 north mix blockconss 1 south",
        "NBLOCKS 2 BLOCK 2 south BLOCK 1 north \\ first\nmix MASTERCONS ore STATICVARS spot",
        DEC + "BLOCKVARS 1\na1\nMASTERVARS\nspot\nLINKINGVARS\n",
    ],
)
def test_the_dialects_of_dec_files(tmp_path, dec):
    model = sd.read(written(tmp_path, "m.lp", LP), written(tmp_path, "m.dec", dec))
    assert (model.structure.blocks, model.structure.coupling_rows, model.structure.shared) == (3, 2, 0)


def test_a_dec_file_may_list_the_objective_row(tmp_path):
    for name, text in FORMATS.items():
        model = sd.read(written(tmp_path, name, text), written(tmp_path, "m.dec", DEC + "profit"))
        assert model.structure.coupling_rows - (name == "m.mps") == 2


def test_a_dec_file_can_give_a_block_a_column_of_the_coupling_rows(tmp_path):
    model = sd.read(written(tmp_path, "m.lp", LP), written(tmp_path, "m.dec", DEC + "BLOCKVARS 2 spot"))
    assert list(model.solve().values["block 2"]) == ["b1", "b2", "spot"]


def test_linking_variables_get_a_copy_in_each_block(tmp_path):
    dec = "NBLOCKS 3 BLOCK 1 north mix BLOCK 2 south BLOCK 3 market LINKINGVARS a1 b1"
    model = sd.read(written(tmp_path, "m.mps", MPS), written(tmp_path, "m.dec", dec))
    result = model.solve()
    assert model.couplings["copies"].labels == ("a1 in block 3", "b1 in block 3")
    assert result.objective == pytest.approx(by_hand()[0].value, rel=1e-6)
    assert result.values["block 3"]["b1"] == pytest.approx(result.values["block 2"]["b1"], abs=1e-4)


def test_an_empty_row_is_dropped_unless_it_cannot_hold(tmp_path):
    dec = written(tmp_path, "m.dec", DEC)
    model = sd.read(written(tmp_path, "m.lp", changed(LP, "Bounds", " idle: 0 a1 >= -1\nBounds")), dec)
    assert model.structure.coupling_rows == 2
    with pytest.warns(sd.SolveWarning):
        result = sd.read(
            written(tmp_path, "m.lp", changed(LP, "Bounds", " idle: 0 a1 >= 1\nBounds")), dec
        ).solve()
    assert result.status == "infeasible"
    assert "idle" in result.message


@pytest.mark.parametrize("name", ["noswot.mps", "sctap1.mps", "ship04s.mps", "TEST0055.lp"])
def test_public_files_read_as_highs_reads_them(data, name):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(data / "lp" / name))
    ours, theirs = read_matrices(data / "lp" / name), highs.getLp()
    assert (ours.rows, ours.columns) == (theirs.row_names_, theirs.col_names_)
    assert sorted(ours.matrix.data) == sorted(theirs.a_matrix_.value_)
    for own, other in (
        ("cost", "col_cost_"),
        ("lower", "col_lower_"),
        ("upper", "col_upper_"),
        ("row_lower", "row_lower_"),
        ("row_upper", "row_upper_"),
    ):
        np.testing.assert_array_equal(getattr(ours, own), getattr(theirs, other))


@pytest.mark.parametrize("dec", ["block_milp.dec", None])
def test_a_public_file_reaches_its_optimum(data, dec):
    model = sd.read(data / "lp" / "block_milp.lp", dec and data / "lp" / dec, relax=True)
    assert model.solve().objective == pytest.approx(-120.198810, rel=1e-6)


def test_a_checkpoint_with_the_blocks_of_the_first_release_s_detection_resumes(data, tmp_path):
    path, checkpoint = data / "lp" / "scfxm3.mps.gz", tmp_path / "run"
    earlier, model = model_of(data_of(sd.read(path)).first_partition()), sd.read(path)
    assert len(earlier.blocks) == 39 != len(model.blocks)
    with pytest.warns(sd.SolveWarning):
        earlier.solve(max_passes=2, checkpoint=checkpoint)
    result = model.solve(checkpoint=checkpoint)
    assert (result.status, result.settings["resumed_at_pass"]) == ("optimal", 2)
