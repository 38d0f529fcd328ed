"""A sender and a receiver in one process, over a real socket and real directories."""

import asyncio
import errno
import hashlib
import os
import socket
from contextlib import closing
from pathlib import Path

import pytest

import hamlink
from hamlink.endpoints.linking import closing_or_resetting
from hamlink.transfer.destinations import open_destination
from hamlink.transfer.inputs import Snapshot, list_inputs, reading
from hamlink.transfer.messages import MAGIC, Entry, Kind, pack
from hamlink.transfer.names import partial_path
from hamlink.transfer.receiver import Receiver
from hamlink.transfer.sender import Sender
from hamlink.transfer.tally import Tally

from ..support import noise

TIME = 1_234_567_890_123_456_789


async def exchange(send, target, resume=False, overwrite=False, reliable=True):
    """What each end returns or raises."""
    config = hamlink.LinkConfig(reliable=reliable)
    near, far = await asyncio.gather(
        *(hamlink.open_connection(sock=sock, config=config) for sock in socket.socketpair())
    )

    async def sending():
        async with closing_or_resetting(near[1]):
            return await send(near)

    async def receiving():
        with closing(open_destination(str(target), resume, overwrite)) as destination:
            async with closing_or_resetting(far[1]):
                await Receiver(destination, far, reliable, tally := Tally()).receive()
        return tally

    results = await asyncio.gather(sending(), receiving(), return_exceptions=True)
    await asyncio.gather(near[1].wait_closed(), far[1].wait_closed(), return_exceptions=True)
    return results


async def copy(paths, target, **options):
    async def send(link):
        inputs, tally = list_inputs(list(map(str, paths))), Tally()
        await Sender(inputs, link, options.get("reliable", True), tally).send_all()
        return tally

    return await exchange(send, target, **options)


async def offer(entries, target, stream=None, **options):
    """A sender that says just what it is told to."""

    async def send(link):
        whole = pack(Kind.DATA, b"x") + pack(Kind.END, hashlib.sha256(b"x").digest())
        files = whole * sum(not entry.is_directory for entry in entries)
        listing = b"".join(pack(Kind.ENTRY, entry.pack()) for entry in entries)
        link[1].write(MAGIC + listing + pack(Kind.LISTED) + (files if stream is None else stream))
        link[1].write_eof()
        await link[0].read()

    return (await exchange(send, target, **options))[1]


def contents(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes() if path.is_file() else None
        for path in folder.rglob("*")
    }


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


@pytest.fixture
def source(tmp_path):
    (tmp_path / "big").write_bytes(noise(150_000))
    return tmp_path / "big"


@pytest.mark.parametrize("reliable", [True, False])
async def test_a_tree_arrives_with_its_times_and_executable_bits(tmp_path, inbox, reliable):
    tree = tmp_path / "out/tree"
    (tree / "deep/empty").mkdir(parents=True)
    for name, data in [("run", b"#!"), ("deep/\udcff ü\n", noise(70_000)), ("nothing", b"")]:
        (tree / name).write_bytes(data)
    (tmp_path / "out/note").write_bytes(b"note")
    (tree / "run").chmod(0o4700)
    for path in (tmp_path / "out").rglob("*"):
        os.utime(path, ns=(0, TIME))
    sent, received = await copy([f"{tree}/", tmp_path / "out/note"], inbox, reliable=reliable)
    assert contents(inbox) == contents(tmp_path / "out")
    assert (sent.files, len(sent.files), sent.total_bytes) == (received.files, 4, 70_006)
    assert {path.stat().st_mtime_ns for path in inbox.rglob("*")} == {TIME}
    modes = [(inbox / name).stat().st_mode for name in ("tree/run", "note")]
    assert [mode & 0o7100 for mode in modes] == [0o100, 0]


async def test_links_and_special_files_are_left_out_and_named(tmp_path, inbox, source, caplog):
    (tree := tmp_path / "tree").mkdir()
    (tree / "link").symlink_to(source)
    os.mkfifo(tree / "pipe")
    (tmp_path / "named").symlink_to(source)
    await copy([tree, tmp_path / "named"], inbox)
    assert contents(inbox) == {"tree": None, "named": noise(150_000)}
    assert caplog.text.count("is a link or a special file") == 2


def test_a_list_that_cannot_be_sent_fails_before_any_link(tmp_path, source, inbox):
    (inbox / "big").write_bytes(b"")
    with pytest.raises(OSError, match="would both arrive as big"):
        list_inputs([str(source), str(inbox / "big")])
    with pytest.raises(FileNotFoundError):
        list_inputs([str(source), str(tmp_path / "none")])


def test_a_dot_stands_for_what_is_in_it(tmp_path, source, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [found.entry.name for found in list_inputs(["."])] == ["big"]
    assert [found.entry.name for found in list_inputs([f"{tmp_path}/./"])] == ["big"]


@pytest.mark.parametrize(
    "names",
    [
        ["../x"],
        ["/x"],
        ["a/", "a/../../x"],
        ["a/", "a//x"],
        ["."],
        ["x\0"],
        ["ok", ""],
        ["unlisted/x"],
        ["x", "x"],
        ["x", "x/y"],
        ["x" * 256],
        [".x.hamlink-00.part"],
        ["to_folder/", "to_folder/x"],
        ["to_folder/x"],
        ["to_file"],
        ["to_nothing"],
        ["pipe"],
    ],
    ids=lambda names: repr(names)[:30],
)
async def test_no_name_leads_outside_and_a_refusal_changes_nothing(tmp_path, inbox, names):
    (tmp_path / "outside").mkdir()
    (tmp_path / "precious").write_bytes(b"precious")
    for link, to in ("to_folder", "outside"), ("to_file", "precious"), ("to_nothing", "new"):
        (inbox / link).symlink_to(tmp_path / to)
    os.mkfifo(inbox / "pipe")
    before = contents(tmp_path)
    entries = [
        Entry(name.rstrip("/"), is_directory=name.endswith("/")) for name in ["first/", *names]
    ]
    error = await offer(entries, inbox, overwrite=True, resume=True)
    assert ("the name" in str(error)) != ("is there already" in str(error))
    assert contents(tmp_path) == before


async def test_a_link_in_the_place_of_a_partial_file_is_not_followed(tmp_path, inbox, source):
    (tmp_path / "precious").write_bytes(b"precious")
    partial_path(inbox / "big", resumable=True).symlink_to(tmp_path / "precious")
    _, error = await copy([source], inbox, resume=True)
    assert (error.errno, (tmp_path / "precious").read_bytes()) == (errno.ELOOP, b"precious")


@pytest.mark.parametrize("old", [b"short", noise(150_000, 1)], ids=["other size", "same size"])
async def test_a_file_is_replaced_only_if_the_receiver_allows_it(inbox, source, old):
    (inbox / "big").write_bytes(old)
    (inbox / "big").chmod(0o750)
    refusal, _ = await copy([source], inbox)
    assert "'big' is there already; `receive --overwrite`" in str(refusal)
    assert contents(inbox) == {"big": old}
    await copy([source], inbox, overwrite=True)
    assert contents(inbox) == {"big": noise(150_000)}
    assert (inbox / "big").stat().st_mode & 0o777 == 0o640


async def test_a_file_that_is_there_already_is_not_sent_again(inbox, source):
    await copy([source], inbox)
    sent, received = await copy([source], inbox)
    assert sent.files == received.files
    assert (sent.done_bytes, sent.files[0].bytes_reused) == (0, 150_000)


@pytest.mark.parametrize("name", ["", "copy"], ids=["directory", "file"])
@pytest.mark.parametrize(
    ("kept", "reused"),
    [
        (noise(150_000)[:99_999], 99_999),
        (noise(150_000), 150_000),
        (noise(150_000)[:99_999] + b"\0", 0),
        (noise(150_000) + b"more", 0),
    ],
    ids=["part", "all", "other", "longer"],
)
async def test_only_the_rest_is_sent_and_only_of_the_same_file(inbox, source, name, kept, reused):
    cut = b"".join(pack(Kind.DATA, kept[i : i + 60_000]) for i in range(0, len(kept), 60_000))
    error = await offer([Entry("big", size=200_000)], inbox / name, cut, resume=True)
    assert "in the middle" in str(error)
    assert list(contents(inbox).values()) == [kept]
    sent, received = await copy([source], inbox / name, resume=True)
    assert contents(inbox) == {name or "big": noise(150_000)}
    assert (sent.done_bytes, received.files[0].bytes_reused) == (150_000 - reused, reused)
    assert received.files[0].sha256 == hashlib.sha256(noise(150_000)).hexdigest()


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (pack(Kind.DATA, b"ab") + pack(Kind.END, bytes(32)), "SHA-256"),
        (pack(Kind.DATA, b"ab"), "in the middle of the transfer"),
        (pack(Kind.GO), "out of place"),
    ],
)
async def test_a_wrong_stream_leaves_nothing(inbox, stream, cause):
    assert cause in str(await offer([Entry("x", size=2)], inbox, stream))
    assert not contents(inbox)


async def test_a_new_name_becomes_a_directory_for_several_and_an_old_one_refuses(
    inbox, source, tmp_path
):
    (tmp_path / "other").write_bytes(b"other")
    await copy([source, tmp_path / "other"], inbox / "new")
    assert set(contents(inbox)) == {"new", "new/big", "new/other"}
    refusal, _ = await copy([source, tmp_path / "other"], inbox / "new/other")
    assert "takes one file" in str(refusal)


async def test_a_file_without_a_name_replaces_nothing(inbox):
    for _ in range(2):
        await offer([Entry("")], inbox, overwrite=True)
    assert contents(inbox) == {"received": b"x", "received.1": b"x"}


@pytest.mark.parametrize("path", ["/sys/class/net/lo/mtu", "/proc/version"])
async def test_a_file_whose_size_is_only_a_claim(inbox, path):
    if not (path := Path(path)).exists():
        pytest.skip(f"there is no {path}")
    assert path.stat().st_size != len(path.read_bytes())
    await copy([path], inbox)
    assert contents(inbox) == {path.name: path.read_bytes()}


@pytest.mark.parametrize("reliable", [True, False])
@pytest.mark.parametrize("size", [None, 100, 200_000])
async def test_a_file_that_changes_after_it_is_listed_stops_no_other(
    tmp_path, inbox, source, size, reliable
):
    (other := tmp_path / "other").write_bytes(b"other")

    async def send(link):
        inputs, tally = list_inputs([str(source), str(other)]), Tally()
        source.unlink() if size is None else source.write_bytes(bytes(size))
        if size:
            os.utime(source, ns=(0, TIME))
        await Sender(inputs, link, reliable, tally).send_all()
        return tally

    sent, received = await exchange(send, inbox, reliable=reliable)
    assert contents(inbox) == {"other": b"other"} | ({"big": bytes(size)} if size else {})
    assert sent.withdrawn == received.withdrawn == (size is None)
    assert size is None or (inbox / "big").stat().st_mtime_ns == TIME


@pytest.mark.parametrize("reliable", [True, False])
async def test_a_single_file_is_sent_as_it_is_when_the_link_is_up(inbox, source, reliable):
    async def send(link):
        inputs = list_inputs([str(source)])
        with open(source, "ab") as log:
            log.write(b"more")
        await Sender(inputs, link, reliable, Tally()).send_single()

    assert (await exchange(send, inbox / "copy", reliable=reliable))[0] is None
    assert contents(inbox) == {"copy": noise(150_000) + b"more"}


async def test_a_sender_stops_at_the_receivers_reason_without_waiting_for_its_abort(source):
    near, far = await asyncio.gather(
        *(hamlink.open_connection(sock=sock) for sock in socket.socketpair())
    )
    source.write_bytes(bytes(2_000_000))
    far[1].write(pack(Kind.GO) + pack(Kind.FAILED, b"no room"))
    with pytest.raises(OSError, match="the peer aborted: no room"):
        await Sender(list_inputs([str(source)]), near, True, Tally()).send_all()
    near[1].transport.abort()
    await asyncio.gather(near[1].wait_closed(), far[1].wait_closed(), return_exceptions=True)


async def test_a_full_disk_is_reported_with_the_file(inbox, source, monkeypatch):
    def write_all(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("hamlink.transfer.receiver.write_all", write_all)
    refusal, _ = await copy([source], inbox)
    assert str(refusal) == "the peer aborted: big: No space left on device"


@pytest.mark.parametrize(("mode", "is_whole"), [("ab", True), ("r+b", False), ("wb", False)])
def test_while_it_is_read_a_file_may_only_grow(source, mode, is_whole, caplog):
    os.utime(source, ns=(0, TIME))
    with reading(str(source)) as descriptor:
        snapshot = Snapshot(*list_inputs([str(source)]), descriptor, start=0)
        first = snapshot.read(1000)
        with open(source, mode) as file:
            file.write(b"new")
        blocks = iter(lambda: snapshot.read(1 << 16), b"")
        if is_whole:
            assert first + b"".join(blocks) == noise(150_000)
            assert "has grown; sent its first 150,000 bytes" in caplog.text
        else:
            with pytest.raises(OSError, match="changed as it was sent"):
                list(blocks)


def test_a_new_name_stays_a_directory_for_the_next_try(inbox):
    entries = [Entry("a"), Entry("b")]
    with closing(open_destination(str(inbox / "new"), True, False)) as destination:
        assert destination.admit(entries) is destination.admit(entries)
        assert contents(inbox) == {"new": None}


async def test_a_directory_that_cannot_be_written_is_found_first(inbox, monkeypatch):
    (inbox / "shut").mkdir()
    monkeypatch.setattr(os, "access", lambda path, _mode: path.name != "shut")
    error = await offer([Entry("a"), Entry("shut", is_directory=True), Entry("shut/b")], inbox)
    assert (error.errno, error.filename) == (errno.EACCES, str(inbox / "shut"))
    assert contents(inbox) == {"shut": None}
