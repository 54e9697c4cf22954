import bz2
import gzip
import random
import tracemalloc
from contextlib import suppress

import pytest

from sepdecomp import ModelError
from sepdecomp.utilities import text_files as text
from sepdecomp.utilities.text_files import read_text

TEXT = "Größe 1\nZürich\t2\n"


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, end):
    for pack in bytes, gzip.compress, bz2.compress:
        (tmp_path / "file").write_bytes(pack(TEXT.replace("\n", end).encode(encoding)))
        assert read_text(tmp_path / "file") == TEXT


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (gzip.compress(TEXT.encode(), mtime=0)[:-6], "truncated or damaged archive"),
        (bz2.compress(TEXT.encode())[:-6], "truncated or damaged archive"),
        (TEXT.encode("utf-16")[:-1], "UTF-16"),
        (b"PK\x03\x04\x14\x00\x00\x00 some zip archive", "not a text file"),
    ],
)
def test_what_is_not_whole_text_is_refused(tmp_path, content, says):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ModelError, match=says):
        read_text(tmp_path / "file")


@pytest.mark.parametrize(("pack", "members"), [(gzip.compress, 1024), (bz2.compress, 10_000)])
def test_a_small_archive_of_many_gigabytes_is_refused_in_little_memory(tmp_path, pack, members):
    (tmp_path / "file").write_bytes(pack(b" " * 2**22) * members)
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match="unpacks to more than 64 MiB"):
            read_text(tmp_path / "file")
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    (tmp_path / "file").write_text(TEXT, encoding="utf-8")
    with pytest.raises(ModelError, match="larger than the limit"):
        read_text(tmp_path / "file")


def test_damaged_bytes_give_text_or_a_model_error(tmp_path):
    generator = random.Random(0)
    for sound in (
        gzip.compress(TEXT.encode(), mtime=0),
        bz2.compress(TEXT.encode()),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-32"),
    ):
        for _ in range(100):
            content = bytearray(sound)
            content[generator.randrange(len(content))] = generator.randrange(256)
            (tmp_path / "file").write_bytes(content)
            with suppress(ModelError):
                assert "\r" not in read_text(tmp_path / "file")
