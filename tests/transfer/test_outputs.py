import errno
import os
import stat
from types import SimpleNamespace

import pytest

from hamlink.transfer.destinations import open_destination
from hamlink.transfer.messages import Entry
from hamlink.transfer.outputs import open_output, writing


def write(path):
    with writing(str(path)) as descriptor:
        os.write(descriptor, b"new")


def refuse(number):
    def call(*args, **kwargs):
        raise OSError(number, os.strerror(number))

    return call


@pytest.fixture
def file(tmp_path):
    (tmp_path / "file").write_bytes(b"old bytes")
    return tmp_path / "file"


ROOT_ONLY = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


@ROOT_ONLY
def test_a_replaced_file_keeps_its_owner_and_loses_its_set_id_bits(file):
    os.chown(file, 1234, 5678)
    file.chmod(0o6750)
    write(file)
    status = file.stat()
    assert (status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == (1234, 5678, 0o750)


@ROOT_ONLY
def test_if_the_group_cannot_be_kept_ours_gains_nothing(file, monkeypatch, caplog):
    os.chown(file, 1234, 5678)
    file.chmod(0o664)
    monkeypatch.setattr(os, "fchown", refuse(errno.EPERM))
    write(file)
    assert stat.S_IMODE(file.stat().st_mode) == 0o644
    assert "could not keep its owner" in caplog.text


def test_a_file_system_that_refuses_modes_times_and_syncs_still_gets_the_file(
    file, monkeypatch, caplog
):
    for name, number in ("chmod", errno.EPERM), ("utime", errno.EPERM), ("fsync", errno.EINVAL):
        monkeypatch.setattr(os, name, refuse(number))
    output = open_output(str(file))
    os.write(output.descriptor, b"new")
    output.commit(Entry("", mtime_ns=1))
    output.close()
    assert file.read_bytes() == b"new"
    assert caplog.text.count("could not set") == 2


def test_a_whole_file_that_cannot_take_its_name_is_kept(file, monkeypatch):
    monkeypatch.setattr(os, "replace", refuse(errno.EBUSY))
    with pytest.raises(OSError, match="the file is whole, and is left as"):
        write(file)
    assert {path.read_bytes() for path in file.parent.iterdir()} == {b"old bytes", b"new"}


def test_the_file_is_synced_before_it_takes_its_name_and_its_directory_after(file, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os,
        "fsync",
        lambda it: synced.append((stat.S_ISDIR(os.fstat(it).st_mode), file.read_bytes())),
    )
    write(file)
    assert synced == [(False, b"old bytes"), (True, b"new")]


def test_a_link_is_followed_and_a_loop_of_them_is_an_error(file, tmp_path):
    (tmp_path / "link").symlink_to(file)
    write(tmp_path / "link")
    assert file.read_bytes() == b"new"
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(OSError, match="Too many levels"):
        write(tmp_path / "loop")


def test_two_receivers_cannot_resume_the_same_file(file):
    first = open_output(str(file), resumable=True)
    with pytest.raises(OSError, match="another receiver"):
        open_output(str(file), resumable=True)
    first.close()


def test_a_disk_is_written_from_its_start_and_must_be_large_enough(file, monkeypatch):
    real = os.stat
    disk = SimpleNamespace(st_mode=stat.S_IFBLK)
    monkeypatch.setattr(os, "stat", lambda it, **kw: disk if it == str(file) else real(it, **kw))
    write(file)
    assert file.read_bytes() == b"new bytes"
    destination = open_destination(str(file), resume=False, overwrite=False)
    with pytest.raises(OSError, match="holds 9 bytes, and not 10"):
        destination.admit([Entry("image", size=10)])
    destination.close()
