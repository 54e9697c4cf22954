import random
import re
from collections import Counter

import pytest

import sepdecomp as sd
from tests.checking import slow
from tests.formats.samples import DEC, LP, MPS, changed, written


def refusal(tmp_path, name, text):
    """Return the message for a model of which one file has been replaced."""
    model = written(tmp_path, "m.mps" if name == "m.dec" else name, MPS if name == "m.dec" else text)
    with pytest.raises(sd.ModelError) as caught:
        sd.read(model, written(tmp_path, "m.dec", text if name == "m.dec" else DEC))
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "old", "new", "line", "says"),
    [
        ("m.mps", "a2        mix", "a2        mxi", 17, "no row 'mxi'"),
        ("m.mps", "RHS       ore ", "RHS       oar ", 26, "no row 'oar'"),
        ("m.mps", "RNG       market", "RNG       markt ", 28, "Did you mean 'market'"),
        ("m.mps", "RNG       market", "RNG       profit", 28, "cannot have a range"),
        ("m.mps", "BOUNDS", "BOUNDS\n LO BND b2 2", 31, "column 'b2' has crossed bounds"),
        ("m.mps", "ENDATA", "QMATRIX\n a1 a2 1\nENDATA", 33, "not symmetric"),
        ("m.mps", "ENDATA", "QUADOBJ\n a1 a2 1\n a2 a1 1\nENDATA", 34, "one triangle"),
        ("m.mps", "ENDATA", "QCMATRIX north\n a1 a1 1\nENDATA", 32, "'north' is quadratic"),
        ("m.mps", " 3.5", " 3_5", 26, "'3_5'"),
        ("m.mps", " 3.5", " 3,5", 26, "'3,5'"),
        ("m.mps", " 3.5", " 3.5000,7", 26, "'3.5000,7'"),
        ("m.mps", " 3.5", " 3.5          7", 26, "pairs"),
        ("m.mps", " 3.0", " nan", 13, "'nan'"),
        ("m.mps", " 3.0", "1e25", 13, "too large"),
        ("m.mps", " 7.0", "1e30", 26, "infinite"),
        ("m.mps", "a1        market", "a1        north ", 15, "second entry"),
        ("m.mps", "b2        ore", "a1        ore", 21, "comes up again"),
        ("m.mps", " L  south", " L  north", 9, "second row"),
        ("m.mps", " L  south", " X  south", 9, "type"),
        ("m.mps", "    MAX", "    MOST", 4, "MAX or MIN"),
        ("m.mps", "    RHS       ore", "    RHS2      ore", 26, "second set"),
        ("m.mps", "RHS       ore ", "RHS       mix ", 26, "another entry"),
        ("m.mps", "BOUNDS", "SOS", 29, "SOS section"),
        ("m.mps", "ENDATA\n", "", 31, "truncated"),
        ("m.lp", "End\n", "", 12, "truncated"),
        ("m.lp", "a1 + a2 <=", "a1 + a2 + 1 <=", 5, "constant"),
        ("m.lp", "a1 + a2 <=", "a1 a2 <=", 5, "a2"),
        ("m.lp", "3.5", "3,5", 9, ""),
        ("m.lp", "2 b1", "1e20 b1", 7, "too large"),
        ("m.lp", "<= 4", "<= 4 b1", 5, "variables to the left"),
        ("m.lp", "<= 4", ">= 1e30", 5, "infinite"),
        ("m.lp", "north: ", "north: 5 <= ", 5, "'north' has crossed limits"),
        ("m.lp", "north: ", "north: 1 >= ", 5, "same sense"),
        ("m.lp", "north: ", "north: b1 = 1 -> ", 5, "indicator"),
        ("m.lp", "b2 <= 1.5", "b2 <= -1", 11, "column 'b2' has crossed bounds"),
        ("m.lp", "End", "SOS\n s: S1:: a1:1 a2:2\nEnd", 13, "SOS section"),
        ("m.lp", "Maximize", "Maximize multi-objectives", 2, "several objectives"),
        ("m.lp", "Maximize\n profit:", "max: a1;\n", 2, "lp_solve"),
        ("m.lp", " south:", " north:", 7, "second row"),
        ("m.dec", "south", "suoth", 10, "Did you mean 'south'"),
        ("m.dec", "south", "south\nmix", 11, "line 8 put it in block 1"),
        ("m.dec", "ore", "mix", 12, "in the master"),
        ("m.dec", "NBLOCKS\n2", "NBLOCKS\n3", 5, "lists 2"),
        ("m.dec", "NBLOCKS\n2", "NBLOCKS\n1", 9, "NBLOCKS is 1"),
        ("m.dec", "NBLOCKS\n2", "NBLOCKS\n1000000000000", 5, "lists 2"),
        ("m.dec", "NBLOCKS\n2", "NBLOCKS\ntwo", 5, "whole number"),
        ("m.dec", "NBLOCKS\n2\n", "", 11, "without NBLOCKS"),
        ("m.dec", "PRESOLVED\n0", "PRESOLVED\n1", 3, "presolved"),
        ("m.dec", "south\nMASTERCONSS\nore\nmarket\n", "", 9, "truncated"),
        ("m.dec", "market", "market\nLINKINGVARS zz", 14, "no column 'zz'"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, name, old, new, line, says):
    message = refusal(tmp_path, name, changed({"m.mps": MPS, "m.lp": LP, "m.dec": DEC}[name], old, new))
    assert f"{name}', line {line}:" in message
    assert says in message


@pytest.mark.parametrize(("name", "text"), [("m.mps", MPS), ("m.lp", LP)])
def test_no_truncated_model_is_accepted(tmp_path, name, text):
    for length in range(0, len(text) - 1, 3):
        assert re.search(rf"{name}', line \d+", refusal(tmp_path, name, text[:length]))


def test_a_huge_word_gives_a_short_message(tmp_path):
    assert len(refusal(tmp_path, "m.mps", changed(MPS, "3.5", "9" * 100_000 + "x"))) < 1000


def test_a_constant_in_a_row_is_not_lost_among_repeated_terms(tmp_path):
    repeats = "".join(f" r{row}: a1 + a1 <= 9\n" for row in range(200))
    assert "constant 1" in refusal(tmp_path, "m.lp", changed(LP, " north:", f"{repeats} north: 1 +"))


@pytest.mark.parametrize(("old", "new"), [("3 a1", "1e25 a1"), ("+ 10", "+ 1e999")])
def test_an_infinite_objective_is_refused(tmp_path, old, new):
    assert "too large" in refusal(tmp_path, "m.lp", changed(LP, old, new))


def test_models_that_cannot_be_solved_say_why(tmp_path):
    assert "not concave" in refusal(
        tmp_path, "m.lp", changed(LP, "+ 10", "+ [ -a1^2 + 6 a1 * a2 - a2^2 ] / 2")
    )
    tied = changed(LP, "+ 10", "+ [ -2 a1^2 + a1 * b1 - 2 b1^2 ] / 2")
    assert "'a1' of block 1 by column 'b1' of block 2" in refusal(tmp_path, "m.lp", tied)
    assert "uadratic" in refusal(tmp_path, "m.lp", changed(LP, "a1 + a2 <=", "a1 + [ a2^2 ] <="))
    assert "must end in" in refusal(tmp_path, "m.txt", MPS)
    assert "MPS file" in refusal(tmp_path, "m.mps", LP)
    with pytest.raises(sd.ModelError, match="Cannot read"):
        sd.read(tmp_path / "absent.mps")


JUNK = [
    "",
    "-1",
    "0",
    "1e999",
    "-inf",
    "nan",
    "1e-400",
    "9" * 30,
    "é",
    "'MARKER'",
    "$",
    "*",
    "\\",
    ":",
    "[",
    "<=",
    "\n",
    "\x0c",
    "\x01",
    "free",
    "RHS",
    "BLOCK",
    "End",
    "ENDATA",
]


def mutated(text, generator):
    pieces = re.split(r"(\s+)", text)
    for _ in range(generator.randint(1, 3)):
        at = generator.randrange(len(pieces))
        pieces[at] = generator.choice([generator.choice(JUNK), generator.choice(pieces), pieces[at] * 2])
    lines = "".join(pieces).split("\n")
    if generator.random() < 0.3:
        lines.insert(generator.randrange(len(lines)), lines.pop(generator.randrange(len(lines))))
    return "\n".join(lines)


QUADRATIC = changed(MPS, "ENDATA", "QUADOBJ\n a1 a1 -2\n a1 a2 1\n a2 a2 -4\nENDATA")


@pytest.mark.filterwarnings("error", "ignore:.*, line ", "ignore:No block structure")
@pytest.mark.parametrize(
    ("name", "text"), [("m.mps", QUADRATIC), ("m.lp", LP), ("m.dec", DEC)], ids=["mps", "lp", "dec"]
)
@pytest.mark.parametrize("rounds", [80, *slow(250)])
def test_only_model_errors_come_out_of_damaged_files(tmp_path, name, text, rounds):
    generator, outcomes = random.Random(0), Counter()
    model, dec = (
        written(tmp_path, "m.lp" if name == "m.lp" else "m.mps", text),
        written(tmp_path, "m.dec", DEC),
    )
    written(tmp_path, "m.mps", MPS)
    for _ in range(rounds):
        written(tmp_path, name, mutated(text, generator))
        try:
            sd.read(model, dec if name == "m.dec" or generator.random() < 0.7 else None, relax=True)
            outcomes["read"] += 1
        except sd.ModelError:
            outcomes["refused"] += 1
    assert min(outcomes["read"], outcomes["refused"]) > rounds / 20
