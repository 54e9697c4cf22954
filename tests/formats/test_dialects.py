"""Files as particular programs and people write them."""

import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.formats import mps_lines
from sepdecomp.formats.reading import read_matrices
from tests.formats.samples import DEC, LP, MPS, by_hand, changed, numbers, written

pytestmark = pytest.mark.filterwarnings("error")
GUROBI = "\\ Model plants\n\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
SCIP = "\\ SCIP STATISTICS\n"


@pytest.fixture
def matrices(tmp_path):
    """Return a reader of text, which must raise no doubt."""

    def read(text):
        found = read_matrices(written(tmp_path, "m.mps" if "ENDATA" in text else "m.lp", text))
        assert not found.doubts
        return found

    return read


def read(tmp_path, text, dec=DEC, name="m.dec"):
    return sd.read(
        written(tmp_path, "m.mps" if "ENDATA" in text else "m.lp", text), written(tmp_path, name, dec)
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("3 a1 + 2 a2 + 4 b1 + b2 - 0.5 spot + 10", "3a1+2a2+4b1+b2-.5spot+1e1"),
        ("3 a1 + 2 a2", "+1 a1 +2 a2 + 2 a1"),
        ("- 0.5 spot", "+ -0.5 spot"),
        ("+ 10", "+ 12 - 2"),
        ("Maximize\n", "MAX"),
        ("Subject To", "s.t."),
        ("north: a1 + a2 <= 4", "north :\n+1 a1\n+1 a2\n=<\n+4"),
        ("north: a1 + a2 <= 4", "north:a1+a2<4"),
        ("north: a1 + a2 <= 4", "north: -inf <= a1 + a2 <= 4"),
        ("mix: a1 - a2 >= -1", "mix: a1-a2 >= - 1"),
        ("mix: a1 - a2 >= -1", "mix: -1 <= a1 - a2"),
        ("2 b1 + b2", "b1 + b2 + b1"),
        (" market:", "Lazy Constraints\n market:"),
        ("Bounds", "User Cuts\n cut: a1 + b1 <= 1\nBounds"),
        ("b2 <= 1.5", "1.5 >= b2 >= 0"),
        ("b2 <= 1.5", "b2 <= 1e30\n 0 <= b2\n b2 <= 1.5\n b2 <= 1.5"),
        ("End", "bin\ngen\nsemi\nsos\nend"),
    ],
)
def test_other_spellings_of_lp_mean_the_same(matrices, old, new):
    assert numbers(matrices(changed(LP, old, new))) == numbers(matrices(LP))


@pytest.mark.parametrize(
    "name",
    [
        "ship-east",
        "2nd",
        "a+b",
        "x[a,-1]*2",
        "e<1>",
        "[y]",
        "x[",
        "[",
        "x^2",
        "a\\b",
        "a/b",
        "-x",
        "end",
        "inf",
        "free",
        "st",
    ],
)
def test_any_name_that_gurobi_writes(matrices, name):
    found = matrices(
        GUROBI + LP.replace("b2", name).replace("ore", name).replace("End", f"Generals\n {name}\nEnd")
    )
    assert numbers(found)[4] == numbers(matrices(LP))[4]
    assert (found.columns[3], found.rows[3], found.integer[3]) == (name, name, True)


def test_gurobi_writes_spaces_in_subscripts_and_empty_rows(matrices):
    found = matrices(GUROBI + changed(LP, "Bounds", " idle: <= 3\nBounds").replace("a1", "x[New York,1]"))
    assert (found.columns[0], found.rows[-1], found.row_upper[-1]) == ("x[New_York,1]", "idle", 3)


@pytest.mark.parametrize(("header", "old"), [(GUROBI, "a1"), (SCIP, "a1"), ("", "b2")])
def test_a_hyphen_is_part_of_a_name_where_the_writer_or_a_bound_shows_it(matrices, header, old):
    found = matrices(header + LP.replace(old, "ship-2-east"))
    assert "ship-2-east" in found.columns
    assert numbers(found)[4] == numbers(matrices(LP))[4]


@pytest.mark.parametrize(
    ("text", "says", "columns"),
    [
        (LP.replace("a1", "ship-east"), "line 3: 'ship-east' is read as one name", 5),
        (changed(LP, "a1 - a2", "a1-slack"), "line 6: 'a1-slack' is read as a difference", 6),
        (GUROBI + changed(LP, "a1 - a2", "a1-a2"), "line 8: 'a1-a2' is read as one name", 6),
    ],
)
def test_a_hyphen_that_could_be_either_gives_a_warning(tmp_path, text, says, columns):
    with pytest.warns(UserWarning, match=says):
        read(tmp_path, text)
    assert len(read_matrices(tmp_path / "m.lp").columns) == columns


def test_without_spaces_a_hyphen_is_a_minus(matrices):
    assert matrices("min\nx-y\nst\nx-z>=1\nend").cost.tolist() == [1, -1, 0]


@pytest.mark.parametrize(
    ("bounds", "limits"),
    [
        ("b2 <= 1\n b2 Free", (-np.inf, 1)),
        ("b2 free\n b2 <= 1", (-np.inf, 1)),
        ("b2 >= -3\n b2 <= -1", (-3, -1)),
        ("-Infinity <= b2 <= +INF", (-np.inf, np.inf)),
        ("b2 = 2", (2, 2)),
        ("2 <= b2 <= 5\nSemi-Continuous\n b2\nBounds", (0, 5)),
    ],
)
def test_several_lp_bounds_on_one_column(matrices, bounds, limits):
    found = matrices(changed(LP, "b2 <= 1.5", bounds))
    assert (found.lower[3], found.upper[3]) == limits


@pytest.mark.parametrize(
    ("bounds", "limits"),
    [
        ("FR BND a1\n UP BND a1 4", (-np.inf, 4)),
        ("PL BND a1\n UP BND a1 4", (0, 4)),
        ("BV BND a1\n FX BND a1 0", (0, 0)),
        ("LO BND a1 0\n UP BND a1 1\n BV BND a1 1", (0, 1)),
    ],
)
def test_several_mps_bounds_on_one_column(matrices, bounds, limits):
    found = matrices(changed(MPS, "BOUNDS\n", f"BOUNDS\n {bounds}\n"))
    assert (found.lower[0], found.upper[0]) == limits


@pytest.mark.parametrize(
    "text", [changed(LP, "End", " b2 <= 9\nEnd"), changed(MPS, "ENDATA", " UP BND b2 9\nENDATA")]
)
def test_of_two_different_bounds_the_last_holds_with_a_warning(tmp_path, text):
    with pytest.warns(UserWarning, match=r"line \d+: column 'b2' gets the upper bound 9, which replaces 1.5"):
        read(tmp_path, text)
    assert read_matrices(next(tmp_path.glob("m.*p*"))).upper[3] == 9


def test_or_tools_writes_a_negative_upper_bound_for_a_column_that_is_free_below(matrices):
    found = matrices("\\ Generated by MPModelProtoExporter\n" + changed(LP, "b2 <= 1.5", "b2 <= -1"))
    assert (found.lower[3], found.upper[3]) == (-np.inf, -1)


def test_a_column_may_be_in_bounds_alone(tmp_path):
    result = read(tmp_path, changed(MPS, "ENDATA", " FX BND reserve 4\nENDATA")).solve()
    assert result.values["master"]["reserve"] == pytest.approx(4)
    with pytest.warns(UserWarning, match="line 30: .*'b3'.*Did you mean 'b2'"):
        read(tmp_path, changed(MPS, "BND       b2", "BND       b3"))


@pytest.mark.parametrize(
    ("header", "objsense", "sense"),
    [
        ("*SENSE:Maximize\n", "", "maximize"),
        ("*SENSE:Minimize\n", "", "minimize"),
        ("*SENSE:Maximize\n", "OBJSENSE\n MIN\n", "minimize"),
    ],
)
def test_pulp_gives_the_sense_in_a_comment(matrices, header, objsense, sense):
    assert matrices(header + changed(MPS, "OBJSENSE\n    MAX\n", objsense)).sense == sense


def test_glpk_has_its_own_ways_to_write_the_constant(matrices):
    assert matrices(MPS).constant == 10
    assert matrices("* Problem:    plants\n* Class:      LP\n" + MPS).constant == -10
    assert matrices(changed(LP, " + 10", "\n\\* constant term = -7.5 *\\")).constant == -7.5


def test_lazy_rows_of_mps_are_rows_and_user_cuts_are_not(matrices):
    assert numbers(matrices(changed(MPS, " L  market", "LAZYCONS\n L  market"))) == numbers(matrices(MPS))
    assert matrices(changed(MPS, " E  ore\n", "USERCUTS\n E  ore\nLAZYCONS\n")).rows[3:] == ["market"]


def test_the_quadratic_objective_may_follow_endata(matrices):
    found = matrices(MPS + "NAME PLANTS\nQUADOBJ\n a1 a1 -2\n a1 a2 1\nENDATA\n")
    assert found.hessian.toarray()[:2, :2].tolist() == [[-2, 1], [1, 0]]


def test_brackets_without_a_division_are_not_halved(matrices):
    found = matrices(changed(LP, "+ 10", "- [ a1 ^2 + 3 a1 * a2 ]"))
    assert found.hessian.toarray()[:2, :2].tolist() == [[-2, -3], [-3, 0]]


def test_chunks_may_end_anywhere(matrices, monkeypatch):
    text = changed(MPS, "    b1  ", " M 'MARKER' 'INTORG'\n\n    b1  ")
    text = changed(text, "    spot ", " M 'MARKER' 'INTEND'\n    spot ")
    whole = numbers(matrices(text))
    for size in 1, 70, 150:
        monkeypatch.setattr(mps_lines, "CHUNK_CHARACTERS", size)
        assert numbers(matrices(text)) == whole
        assert matrices(text).integer.tolist() == [False, False, True, True, False]
        with pytest.raises(sd.ModelError, match="line 23: ROWS has no row 'oar'"):
            matrices(changed(text, "b2        ore", "b2        oar"))


@pytest.mark.parametrize("text", [MPS, changed(LP, "market: ", "market: 1.5 <= ")])
def test_the_price_of_a_row_with_two_limits_is_found_by_its_name(tmp_path, text):
    result = read(tmp_path, text).solve()
    wider = read(tmp_path, changed(text, "3.5", "3.6")).solve()
    assert result.prices["market"] == pytest.approx((wider.objective - result.objective) / 0.1, abs=1e-3)
    assert result.prices["market"] > 0.5


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.blk", "Presolved\n0\nNBlocks\n2\nBlock 1\na1\na2\nBlock 2\nb1\nb2\n"),
        ("m.block", "1 0\n1 1\n2 2\n"),
        ("m.block", "1 2\n0 1\n2 1\n2\n"),
        ("m.block", "1 north\n2 south\n1 mix\n"),
        ("m.block", "1 2\nnorth mix\n2 1 south\n"),
        ("m.block", DEC),
    ],
)
def test_blk_and_block_files_give_the_same_blocks(tmp_path, name, text):
    model = read(tmp_path, LP, text, name)
    result = model.solve()
    assert {block: list(values) for block, values in result.values.items()} == {
        "block 1": ["a1", "a2"],
        "block 2": ["b1", "b2"],
        "master": ["spot"],
    }
    assert model.structure.coupling_rows == 2
    assert result.objective == pytest.approx(by_hand()[0].value, rel=1e-6)


def test_a_blk_file_may_share_a_column_and_keep_a_row_in_the_master(tmp_path):
    model = read(tmp_path, LP, "NBlocks 2 Block 1 a1 a2 Block 2 a1 b1 b2 Masterconss mix", "m.blk")
    assert model.couplings["copies"].labels == ("a1 in block 2",)
    assert model.couplings["lower limits"].labels == ("mix",)
    assert model.solve().objective == pytest.approx(by_hand()[0].value, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("0 0\n1 5\n", "line 2: there is no row 5"),
        ("0 0\n1 0\n", "line 2: row 'north' is in block 1, and also in block 0"),
        ("0 north\n1 suoth\n", "line 2: .*Did you mean 'south'"),
        ("0 3\n0 1 2\n1 2\n3\n", "line 3: .*truncated"),
    ],
)
def test_a_fault_in_a_block_file_is_named_with_its_line(tmp_path, text, says):
    with pytest.raises(sd.ModelError, match=says):
        read(tmp_path, LP, text, "m.block")


def test_headings_may_stand_in_the_middle_of_a_line(tmp_path):
    path = tmp_path / "one line.lp"
    path.write_text("Maximize 3 x + 2 y Subject To ore: x + y <= 4 Bounds x <= 3 End")
    assert sd.read(path).solve().objective == pytest.approx(11)
