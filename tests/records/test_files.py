"""A write either replaces the whole file, or leaves the old one as it was."""

import errno
import os

import pytest

from sepdecomp.errors import ModelError
from sepdecomp.utilities.files import replacing
from tests.records.samples import build

posix_only = pytest.mark.skipif(os.name != "posix", reason="Needs POSIX links and permissions.")


@pytest.mark.parametrize("name", ["old.html", "old.md", "old.json", "old.csv", "old.zip"])
def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch, name):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path, result = tmp_path / name, build({}, {"a": (1.0, {}, {})}, history=[])
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ModelError, match=f"{name}.*No space left"):
        (result.save if name == "old.zip" else result.report)(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "old")]


def test_ctrl_c_in_mid_write_leaves_nothing_behind(tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "new") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "reason"),
    [("absent/a.md", "does not exist"), ("folder.md", "is a folder"), ("x" * 300 + ".md", "Cannot write")],
)
def test_an_unwritable_path_is_explained(tmp_path, name, reason):
    (tmp_path / "folder.md").mkdir()
    with pytest.raises(ModelError, match=reason):
        build().report(tmp_path / name)
    assert [file.name for file in tmp_path.iterdir()] == ["folder.md"]


@pytest.mark.parametrize("path", [None, 3, "", b"a.md", "a\0.md"])
def test_what_is_no_path_is_refused(path):
    with pytest.raises(ModelError, match="must be a file name"):
        build().save(path)


@posix_only
def test_a_link_and_the_permissions_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o600)
    link.symlink_to(target)
    with replacing(link) as stream:
        stream.write(b"new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)
