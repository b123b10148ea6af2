import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import ncompress
import pytest
from support.corruption import check_survives

from pygrav.errors import PygravError
from pygrav.formats import source as sources
from pygrav.formats.source import Source, read_source, read_sources
from pygrav.formats.text import MAX_LINE_LENGTH

CONTENT = b"".join(b"line %d\n" % i for i in range(200))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def tarred(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


PACKERS = {
    "gzip": lambda data: gzip.compress(data, mtime=0),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "compress": ncompress.compress,
    "zip": lambda data: zipped({"a/b.txt": data, "__MACOSX/a/._b.txt": b"x"}),
    "tar": lambda data: tarred({"b.txt": data}),
    "nested": lambda data: zipped({"day.tgz": bz2.compress(tarred({"b.xz": lzma.compress(data)}))}),
}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "file").write_bytes(data)
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("kind", PACKERS)
def test_packing_is_recognised_by_content(saved, kind):
    assert read_source(saved(PACKERS[kind](CONTENT))).data == CONTENT


@pytest.mark.parametrize("kind", PACKERS)
def test_damaged_packing_is_refused_cleanly(saved, kind):
    assert check_survives(lambda data: read_source(saved(data)), PACKERS[kind](CONTENT), count=40)


def test_a_tar_cut_between_members_is_noticed(saved):
    whole = tarred({"a": b"1", "b": b"2"})
    with pytest.raises(PygravError, match="cut short"):
        list(read_sources(saved(whole[:1024])))


def test_one_file_is_expected_of_a_model_archive(saved):
    with pytest.raises(PygravError, match="several files"):
        read_source(saved(zipped({"a": b"1", "b": b"2"})))


@pytest.mark.parametrize("kind", ["gzip", "zip", "compress", "nested"])
def test_unpacked_size_is_limited(saved, monkeypatch, kind):
    monkeypatch.setattr(sources, "_FREE_SIZE", 1000)
    with pytest.raises(PygravError, match="limit on unpacked size"):
        read_source(saved(PACKERS[kind](b"0" * 3_000_000)))


def test_nesting_is_limited(saved):
    data = CONTENT
    for _ in range(sources.MAX_NESTING + 1):
        data = gzip.compress(data)
    with pytest.raises(PygravError, match="layers deep"):
        read_source(saved(data))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_text_reads_the_same_however_it_was_saved(encoding, ending):
    text = "Tromsø 69.6°\nsecond line\n"
    source = Source("a", text.replace("\n", ending).encode(encoding))
    assert source.text() == source.head() == text


def test_line_length_is_limited():
    assert Source("a", (b"x" * MAX_LINE_LENGTH + b"\n") * 2).text()
    with pytest.raises(PygravError, match="a, line 2: longer than the limit"):
        Source("a", b"short\n" + b"x" * (MAX_LINE_LENGTH + 1)).text()
