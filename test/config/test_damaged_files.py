"""Every format, saved in other ways, damaged, and absurdly large."""

import os
import random
import re

import pytest
from support.formats import FORMATS, plain

from pbvs_ros.config.files import read_yaml
from pbvs_ros.errors import InputError

ROUNDS = int(os.environ.get("PBVS_FUZZ_ROUNDS", 40))
NUMBER = re.compile(r"(?<![\w.:-])-?\d+\.?\d*(?![\w:])")
WORD = re.compile(r"[\w./-]+")
JUNK = [
    "",
    "[",
    "]",
    "{}",
    "[]",
    "[[1]]",
    "{a: 1}",
    "-",
    ":",
    "\n",
    '"',
    "<",
    "&a",
    "*a",
    "\0",
    "~x",
]
JUNK += ["null", "true", "x", "nan", ".inf", "1e999", "1e200", "1e-320", "-1", "0", "0.5", "9" * 30]
JUNK += ["!!bool x", "!!set {a}", "!!binary eA==", "2026-02-30", "2026-01-01", '"\\0"', '"a\\nb"']


@pytest.fixture(params=FORMATS)
def sample(request, tmp_path):
    """Its text, and a function that gives what is read of some bytes in its place."""
    text, reader = FORMATS[request.param]

    def read(data):
        (path := tmp_path / request.param).write_bytes(data)
        return plain(reader(path))

    return text, read


def outcome(read, text):
    """None if it is refused, as it may be only with one short line."""
    try:
        return read(text.encode())
    except InputError as error:
        assert "\n" not in str(error) and len(str(error)) < 1000, text
        return None


def test_it_reads_alike_as_windows_and_old_editors_save_it(sample):
    text, read = sample
    for end, encoding in (("\r\n", "utf-8-sig"), ("\r\n", "utf-16"), ("\r", "utf-8")):
        assert read(text.replace("\n", end).encode(encoding)) == read(text.encode())


def test_a_spoilt_number_is_refused_unless_it_is_not_used(sample):
    text, read = sample
    numbers, right = list(NUMBER.finditer(text)), read(text.encode())
    for index, found in enumerate(numbers):
        junk = ("nan", "1.2.3", "1:30", "O.5")[index % 4]
        spoilt = text[: found.start()] + junk + text[found.end() :]
        assert outcome(read, spoilt) in (None, right), spoilt


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_random_damage_is_read_or_refused_and_never_crashes(sample):
    (text, read), chance, refused = sample, random.Random(0), 0
    for _ in range(ROUNDS):
        start, end = chance.choice(list(WORD.finditer(text))).span()
        if chance.random() < 0.3:  # the rest of the line, or of the file
            end = chance.choice([text.find("\n", start), len(text)])
        refused += outcome(read, text[:start] + chance.choice(JUNK) + text[end:]) is None
    assert refused > ROUNDS / 5


@pytest.mark.parametrize("name", FORMATS)
def test_a_huge_file_and_a_pipe_are_refused_unread(tmp_path, name):
    with (path := tmp_path / name).open("wb") as file:
        file.truncate(1 << 36)
    with pytest.raises(InputError, match=r"is over \d+ [kM]B"):
        FORMATS[name][1](path)
    path.unlink()
    os.mkfifo(path)
    with pytest.raises(InputError):
        FORMATS[name][1](path)


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))
ABSURD = {
    "nesting": ("cell.yaml", "a: " + "[" * 5000, "levels"),
    "aliases": ("obstacles.yaml", ALIASES, "values"),
    "cycle": ("dots.target.yaml", "a: &a {b: *a}", "values"),
    "digits": ("ros.yaml", "a: 0x" + "f" * 100_000, "too long"),
    "comments": ("arm.urdf", "\udcff" + "<!--" * 500_000, "not UTF-8"),
    "elements": ("arm.urdf", "<a>" * 500_000, "levels"),
    "links": ("arm.urdf", "<robot>" + "<link/>" * 5000 + "</robot>", "5000 links"),
    "entities": ("arm.srdf", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
    "faces": ("part.ply", "ply\nformat ascii 1.0\nelement face 9000000000\n", "Decimate"),
}


@pytest.mark.parametrize("case", ABSURD)
def test_a_small_file_that_stands_for_too_much_is_refused(tmp_path, case):
    name, text, words = ABSURD[case]
    (path := tmp_path / name).write_text(text, errors="surrogateescape")
    with pytest.raises(InputError, match=words):
        FORMATS[name][1](path)


def test_yaml_is_read_as_ros_reads_it(tmp_path):
    (path := tmp_path / "f").write_text("a: 010\nb: 1e-3\nc: 1:30\n---\n")
    assert read_yaml(path) == {"a": 10, "b": 0.001, "c": "1:30"}
