"""A saved result comes back whole, and no other file gets past `load` with anything but `ModelError`."""

import copy
import io
import json
import math
import os
import pickle
import random
import struct
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

from sepdecomp.errors import ModelError
from sepdecomp.records.archive import read_archive, write_archive
from sepdecomp.records.block_names import Names
from sepdecomp.records.status import Status
from sepdecomp.solving.result import load
from tests.records.samples import awkward, build, counted

VERSION_1 = Path(__file__).with_name("result-v1.zip")
ROUNDS = int(os.environ.get("SEPDECOMP_FUZZ_ROUNDS", "250"))


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(path, members, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def edited(path, **changes):
    members = members_of(VERSION_1)
    manifest = json.loads(members["manifest.json"])
    manifest["content"] |= changes.pop("content", {})
    return zipped(path, members | {"manifest.json": json.dumps(manifest | changes)})


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        build,
        awkward,
        lambda: counted(300),
        lambda: build(block_names=Names([1, ["named"], 1])),
        lambda: build({}, {"alone": (1.0, {}, {})}, history=[], objective=math.nan, bound=-math.inf),
        lambda: build(
            settings={"$array": 0, "limit": math.inf}, certificate={"kind": "block", "block": "\udc80"}
        ),
    ],
)
def test_a_result_comes_back_the_same(tmp_path, make):
    result = make()
    result.save(tmp_path / "a")
    loaded = load(tmp_path / "a")
    for field in (
        "status",
        "objective",
        "bound",
        "history",
        "settings",
        "certificate",
        "values",
        "usage",
        "prices",
    ):
        assert repr(getattr(loaded, field)) == repr(getattr(result, field))
    assert loaded.costs == result.costs
    loaded.save(tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_file_of_version_1_still_loads():
    result = load(VERSION_1)
    assert result.status is Status.OPTIMAL
    assert result.prices["demand"].tolist() == [2, 5, 3]
    assert result.values["hydro"]["held"].tolist() == [[2, 2], [5, 6]]
    assert result.history[-1].block_solves == 21


@pytest.mark.slow
def test_a_fresh_process_writes_the_same_reports(tmp_path):
    result, names = awkward(), ["r.html", "r.md", "r.json", "r.csv"]
    result.save(tmp_path / "saved")
    script = f"from sepdecomp.solving.result import load\nfor name in {names}: load('saved').report(name)"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for name in names:
        result.report(tmp_path / f"own-{name}")
        assert (tmp_path / f"own-{name}").read_bytes() == (tmp_path / name).read_bytes()


def test_an_archive_keeps_types_and_gives_writable_arrays(tmp_path):
    arrays = [np.array([True]), np.arange(6, dtype=np.int32).reshape(2, 3).T, np.array(1.5), np.empty((0, 2))]
    write_archive(tmp_path / "a", "thing", 3, {"arrays": arrays, "count": np.int64(4)})
    content = read_archive(tmp_path / "a", "thing", {3: dict})
    assert content["count"] == 4
    for found, array in zip(content["arrays"], arrays, strict=True):
        np.testing.assert_array_equal(found, array, strict=True)
        assert found.flags.writeable
    with pytest.raises(ModelError, match="holds a sepdecomp thing"):
        load(tmp_path / "a")


def test_other_files_are_named_for_what_they_are(tmp_path):
    (tmp_path / "pickle").write_bytes(pickle.dumps({}))
    (tmp_path / "short").write_bytes(VERSION_1.read_bytes()[:-40])
    reasons = {
        tmp_path / "absent": "No such file",
        tmp_path: "is a folder",
        tmp_path / "pickle": "another kind of file",
        tmp_path / "short": "cut short",
        zipped(tmp_path / "other", {"a": "b"}): "another kind of zip",
        edited(tmp_path / "newer", version=2): "version 2.*Upgrade",
        edited(tmp_path / "many", content={"block_names": [10**12]}): "number of blocks",
        edited(tmp_path / "twice", content={"rhs": {"$array": 0}}): "twice",
        zipped(tmp_path / "deep", {"manifest.json": "[" * 100_000}): "damaged",
        zipped(
            tmp_path / "objects", members_of(VERSION_1) | {"0.npy": npy(np.array([{}]))}
        ): "not an array of numbers",
    }
    for path, reason in reasons.items():
        with pytest.raises(ModelError, match=reason):
            load(path)


def test_a_small_file_that_was_zipped_again_loads(tmp_path):
    assert load(zipped(tmp_path / "a", members_of(VERSION_1), zipfile.ZIP_DEFLATED)).objective == 98.5


def peak_of_refusal(path, reason):
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match=reason):
            load(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("compression", "declared", "reason"),
    [
        (zipfile.ZIP_DEFLATED, 4_000_000_000, "would unpack to 4,000,000,000"),
        (zipfile.ZIP_DEFLATED, 100, "damaged"),
        (zipfile.ZIP_BZIP2, 100, "not supported"),
    ],
)
def test_a_bomb_is_refused_unopened_whatever_size_it_declares(tmp_path, compression, declared, reason):
    path = zipped(tmp_path / "bomb", {"manifest.json": bytes(8 * 2**20)}, compression)
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, declared)
    path.write_bytes(data)
    assert peak_of_refusal(path, reason) < 2**20


def test_an_array_that_claims_terabytes_is_not_allocated(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    path = zipped(tmp_path / "a", members_of(VERSION_1) | {"0.npy": header.getvalue()})
    assert peak_of_refusal(path, "damaged") < 2**20


ODD_VALUES = [None, True, -1, 0, 2, 10**30, 10**400, 0.5, "", "x", [], [[]], [0], [10**12], ["x"], [{}], {}]
ODD_VALUES += [
    {"$float": "nan"},
    {"$float": "inf"},
    {"$array": 99},
    {"$dict": [[1, 2]]},
    {"rows": [{"a": []}, {"b": 1}]},
]


def damage_bytes(data, generator):
    data = bytearray(data)
    for _ in range(generator.randint(1, 4)):
        position = generator.randrange(len(data))
        data[position : position + generator.choice([1, 1, 1, 0, 9])] = generator.randbytes(1)
    return bytes(data)


def damage_tree(tree, generator):
    key = generator.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
    if isinstance(tree[key], dict | list) and tree[key] and (key == "content" or generator.random() < 0.7):
        damage_tree(tree[key], generator)
    elif generator.random() < 0.1:
        del tree[key]
    else:
        tree[key] = copy.deepcopy(generator.choice(ODD_VALUES))


def damage_array(data, generator):
    array = np.load(io.BytesIO(data))
    odd = [0, 1, 3, 255] if array.dtype.kind == "u" else [np.nan, np.inf, -1e308, 1e-320, -1, 0]
    array[generator.randrange(len(array))] = generator.choice(odd)
    return npy(generator.choice([array, array, array, array[1:], array[None], array > 0, array[::-1]]))


def damaged_file(path, generator):
    members, way = members_of(VERSION_1), generator.random()
    name = generator.choice([name for name in members if name.endswith(".npy")])
    if way < 0.2:
        path.write_bytes(damage_bytes(VERSION_1.read_bytes(), generator))
        return path
    if way < 0.3:
        members[name] = damage_bytes(members[name], generator)
    elif way < 0.6:
        members[name] = damage_array(members[name], generator)
    else:
        manifest = json.loads(members["manifest.json"])
        damage_tree(manifest if way < 0.63 else manifest["content"], generator)
        members["manifest.json"] = json.dumps(manifest)
    return zipped(path, members)


def test_a_damaged_file_is_refused_or_fully_usable(tmp_path):
    refused = 0
    for seed in range(ROUNDS):
        try:
            result = load(damaged_file(tmp_path / "damaged", random.Random(seed)))
        except ModelError:
            refused += 1
            continue
        assert all([str(result), repr(result.values), repr(result.usage), repr(result.prices)])
        for suffix in ("md", "json", "csv"):
            result.report(tmp_path / f"report.{suffix}")
    assert 0.3 * ROUNDS < refused < 0.95 * ROUNDS
