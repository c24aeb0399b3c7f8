import codecs
import gzip
import os

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hbmo_problems.errors import InputError
from hbmo_problems.files import content_hash, decoded, read_text, text_of

TEXT = "bus,name\n1,Süd €\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a.csv").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a.csv") == TEXT


NAMES = ["Süd", "é", "Ü", "ß", "São", "Peñón", "€", "°", "1\xa0750", "\u201cA\u201d", "x"]
FRAMES = ["unit\n{}\n", "{},size: 5\n", "a;b\r\n1;{}", "bus,name\n" + "1,0.25\n" * 900 + "2,{}\n"]


@given(
    st.sampled_from(FRAMES),
    st.lists(st.sampled_from(NAMES), min_size=1, max_size=3).map(" ".join),
    st.sampled_from(["utf-8", "cp1252", "utf-16-le", "utf-16-be", "utf-32-be"]),
    st.booleans(),
)
@example("{},size: 5\n", "Süd", "cp1252", False)
@example("名称\n{}", "水电站一号机组", "utf-16-le", True)
def test_one_accent_in_any_file_is_read_and_written_back(frame, name, encoding, marked):
    mark = "\ufeff" if encoding == "utf-32-be" or (marked and encoding != "cp1252") else ""
    content = (mark + frame.format(name)).encode(encoding)
    text, found = decoded(content)
    assert (text, text.encode(found)) == (mark + frame.format(name), content)


@pytest.mark.parametrize(
    ("comment", "encoding"),
    [("これは、日本語です", "cp932"), ("Тестовая сеть", "cp1251"), ("Síť", "cp1250")],
)
def test_comments_in_another_code_page_keep_their_bytes_and_spoil_no_figure(comment, encoding):
    content = (f"% {comment}\n" * 30 + "mpc.baseMVA = 100;\n").encode(encoding)
    text, found = decoded(content)
    assert text.encode(found) == content
    assert text_of(content, "").split("\n")[30] == "mpc.baseMVA = 100;"


@pytest.mark.parametrize(
    ("content", "reason"),
    [(gzip.compress(TEXT.encode()), "binary"), (codecs.BOM_UTF16_LE + b"a\0b", "cut short")],
    ids=["packed", "cut"],
)
def test_what_is_not_text_is_refused(tmp_path, content, reason):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=reason):
        read_text(tmp_path / "a.csv")


@pytest.mark.parametrize("read", [read_text, content_hash])
@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("gird.m", "Did you mean grid.m"),
        ("absent/grid.m", "does not exist"),
        (".", "is a folder"),
        ("pipe", "not a regular file"),
        ("huge", "limit is 200 MB"),
        ("link", "file that is gone"),
        ("x" * 300, "too long"),
    ],
    ids=lambda value: value[:12],
)
def test_unusable_path_is_refused_with_its_reason(tmp_path, read, name, reason):
    for file in ("grid.m", "huge"):
        (tmp_path / file).touch()
    os.truncate(tmp_path / "huge", 201_000_000)
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to(tmp_path / "gone")
    with pytest.raises(InputError, match=reason):
        read(tmp_path / name)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may read any file")
def test_unreadable_file_is_refused(tmp_path):
    (tmp_path / "a").touch(mode=0)
    with pytest.raises(InputError, match="no permission"):
        read_text(tmp_path / "a")


def test_hash_of_one_file_is_the_published_sha256(tmp_path):
    (tmp_path / "a").write_bytes(b"abc")
    assert content_hash(tmp_path / "a") == (
        "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    )


def test_hash_notices_content_that_moves_between_files(tmp_path):
    for name in ("ab", "c", "a", "bc"):
        (tmp_path / name).write_text(name)
    before = content_hash(tmp_path / "ab", tmp_path / "c")
    assert before != content_hash(tmp_path / "a", tmp_path / "bc")
