"""Saving a user's file, on real file systems."""

import os
import stat

import pytest
from helpers import ROOT, with_own_mounts

from lodempc_ros.config.files._replacing import replace_text


@pytest.mark.parametrize("text", ["short", "a longer text than before"])
def test_hard_and_symbolic_links_see_the_new_text(text, tmp_path):
    file, hard, symbolic = (tmp_path / name for name in ("rig.yaml", "hard.yaml", "symbolic.yaml"))
    file.write_text("the old text")
    os.link(file, hard)
    symbolic.symlink_to(file)
    replace_text(text, symbolic)
    assert ([path.read_text() for path in tmp_path.iterdir()], symbolic.is_symlink()) == ([text] * 3, True)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_the_owner_and_the_permissions_stay_and_the_time_is_new(tmp_path):
    file = tmp_path / "rig.yaml"
    file.write_text("old")
    os.chown(file, 1234, 5678)
    file.chmod(0o640)
    os.utime(file, (0, 0))
    replace_text("new", file)
    status = file.stat()
    assert (file.read_text(), status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == ("new", 1234, 5678, 0o640)
    assert status.st_mtime > 0


def test_the_folder_is_synced_after_the_file_has_its_name(tmp_path, monkeypatch):
    file, synced, sync = tmp_path / "rig.yaml", [], os.fsync

    def watched(descriptor):
        sync(descriptor)
        synced.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), file.exists()))

    monkeypatch.setattr(os, "fsync", watched)
    replace_text("new", file)
    assert synced == [(False, False), (True, True)]


MOUNTED = """
import os, pathlib, subprocess, sys
from lodempc_ros.config.files._replacing import replace_text

os.chdir(sys.argv[1])
host, inside = pathlib.Path("host/rig.yaml"), pathlib.Path("container/rig.yaml")
for file in (host, inside):
    file.parent.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16k", "none", file.parent], check=True)
    file.write_text("old")
subprocess.run(["mount", "--bind", host, inside], check=True)
replace_text("mounted", inside)
print(host.read_text(), *os.listdir("container"))
subprocess.run(["mount", "-o", "remount,ro", "container"], check=True)
replace_text("read-only", inside)
print(host.read_text())
try:
    replace_text("x" * 100_000, inside)
except OSError as error:
    print(error.strerror, host.read_text())
"""


def test_a_bind_mounted_file_is_saved_also_in_a_read_only_folder_and_a_full_disk_leaves_it_whole(tmp_path):
    lines = with_own_mounts("-c", MOUNTED, tmp_path, cwd=ROOT).splitlines()
    assert lines == ["mounted rig.yaml", "read-only", "No space left on device read-only"]
