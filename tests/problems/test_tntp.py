"""TNTP files read the same however they were saved, and a faulty one is refused with its line."""

import gzip

import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.problems import read_network, traffic_assignment
from tests.checking import slow

NET = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 3
<FIRST THRU NODE> 1
<NUMBER OF LINKS> 3
<ORIGINAL HEADER>~ from\tto\t;
<END OF METADATA>

~ Straße\ttail\thead\tcapacity\tlength\ttime\tb\tpower\tspeed\ttoll\ttype\t;
\t1\t2\t100.5\t1\t6\t0.15\t4\t0\t0\t1\t;
\t1\t3\t200\t1\t2\t0.5\t2\t0\t0\t1\t;
\t3\t2\t300\t1\t3\t0\t0\t0\t0\t1\t;
"""
TRIPS = """<NUMBER OF ZONES> 2
<TOTAL OD FLOW> 257.5
<END OF METADATA>

Origin \t1
    1 :      0.0;     2 :    250.5;

Origin \t2
    2 :      7.0;
"""
EXPECTED = {
    "tail": [1, 1, 3],
    "head": [2, 3, 2],
    "capacity": [100.5, 200, 300],
    "free_flow_time": [6, 2, 3],
    "b": [0.15, 0.5, 0],
    "power": [4, 2, 0],
    "origin": [1, 1, 2],
    "destination": [1, 2, 2],
    "trips": [0, 250.5, 7],
}
SAVED = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old Macintosh": lambda text: text.replace("\n", "\r").encode(),
    "packed": lambda text: gzip.compress(text.encode()),
    "spaces": lambda text: text.replace("\t", "  ").encode(),
    "no-break spaces": lambda text: text.replace("\t", "\xa0").encode(),
    "lower case": lambda text: text.lower().encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "no last semicolons": lambda text: text.replace(";\n", "\n").encode(),
    "tight": lambda text: text.replace("\t;", ";").replace(" :    ", ":").replace("\t1\n", " 1 ").encode(),
    "padded by a spreadsheet": lambda text: text.replace("\n", "\t\t\n\t\t\n").encode(),
    "exponents": lambda text: text.replace("200", "2.0E+002").replace("257.5", "2.6e2").encode(),
}


def read(folder, net=NET, trips=TRIPS, save=str.encode):
    (folder / "town_net.tntp").write_bytes(save(net))
    (folder / "town_trips.tntp").write_bytes(save(trips))
    return read_network(folder / "town_net.tntp")


@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, way):
    network = read(tmp_path, save=SAVED[way])
    assert network.name == "town"
    assert {field: getattr(network, field).tolist() for field in EXPECTED} == EXPECTED


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("net", "100.5", "100,5", "line 9: capacity must be a number .* decimal point, not '100,5'"),
        ("net", "100.5", "nan", "line 9: capacity must be a number"),
        ("net", "100.5", "0", "line 9: capacity must be positive"),
        ("net", "\t6\t", "\t-6\t", "line 9: free flow time must be"),
        ("net", "\t3\t2\t", "\t4\t2\t", "line 11: the tail node must be a whole number from 1 to 3"),
        ("net", "\t0.5\t2\t0\t0\t1\t;", "", "line 10: a link is one line"),
        ("net", "\t200\t", "\t2 00\t", "line 10: this link has 11 fields, but the one on line 9 has 10"),
        ("net", "\t200\t", "\t\t", "line 10: this link has 9 fields"),
        ("net", "LINKS> 3", "LINKS> 4", "has 3 links, but <NUMBER OF LINKS> is 4"),
        ("net", "<NUMBER OF LINKS> 3", "", "<NUMBER OF LINKS> is missing"),
        ("net", "<FIRST THRU NODE>", "<NUMBER OF NODES>", "line 3: .* given on line 2 already"),
        ("trips", "ZONES> 2", "ZONES> 5", "line 1: there are 5 zones"),
        ("trips", "Origin \t1", "", 'line 6: expected "Origin"'),
        ("trips", "Origin \t2", "Origin 1", "line 9: the trips from 1 to 2 are given twice"),
        ("trips", "2 :      7.0;", "", "sum to 250.5, but <TOTAL OD FLOW> is 257.5"),
        ("trips", "2 :      7.0;", "3 : 7;", "line 9: a destination must be a whole number from 1 to 2"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, file, old, new, message):
    texts = {"net": NET, "trips": TRIPS}
    texts[file] = texts[file].replace(old, new)
    with pytest.raises(sd.ModelError, match=f"town_{file}.tntp.*{message}"):
        read(tmp_path, **texts)


def test_trips_elsewhere_are_asked_for_and_taken(tmp_path):
    read(tmp_path)
    moved = (tmp_path / "town_trips.tntp").rename(tmp_path / "demand.txt")
    with pytest.raises(sd.ModelError, match="no trips file beside"):
        read_network(tmp_path / "town_net.tntp")
    assert read_network(tmp_path / "town_net.tntp", moved).trips.sum() == 257.5
    with pytest.raises(sd.ModelError, match="absent_net"):
        read_network(tmp_path / "absent_net.tntp")


def test_a_truncated_file_is_refused_or_has_lost_nothing(tmp_path):
    refused = 0
    cuts = [(NET[:k], TRIPS) for k in range(len(NET))] + [(NET, TRIPS[:k]) for k in range(len(TRIPS))]
    for net, trips in cuts:
        try:
            network = read(tmp_path, net, trips)
        except sd.ModelError:
            refused += 1
        else:
            assert {field: getattr(network, field).tolist() for field in EXPECTED} == EXPECTED
    assert refused > 0.9 * len(cuts)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [150, *slow(600)])
def test_only_model_errors_come_out_of_damaged_files(tmp_path, rounds):
    generator, outcomes = np.random.default_rng(0), set()
    pieces = [*"0123456789.;:<>~-e \t\n\0é²٣", "", "1e999", "1e300", "1e-320", "9" * 5000, "Origin", "inf"]
    for _ in range(rounds):
        texts = [NET, TRIPS]
        for _ in range(generator.integers(1, 3)):
            which = generator.integers(2)
            text, at = texts[which], generator.integers(len(texts[which]))
            texts[which] = (
                text[:at] + pieces[generator.integers(len(pieces))] + text[at + generator.integers(3) :]
            )
        try:
            traffic_assignment(read(tmp_path, *texts))
            outcomes.add("read")
        except sd.ModelError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("name", "links", "trips", "first_thru_node"),
    [("SiouxFalls", 76, 360600, 1), ("Anaheim", 914, 104694.4, 39)],
)
def test_public_networks_are_read_whole(data, name, links, trips, first_thru_node):
    network = read_network(data / "traffic" / f"{name}_net.tntp")
    assert (network.name, len(network.tail), network.first_thru_node) == (name, links, first_thru_node)
    assert network.trips.sum() == pytest.approx(trips)
