"""A text's encoding is told from its start, and bytes that do not fit it stop the reading."""

import pytest

from cpd_flow.files.request import InputError


def table(rows_before):
    return "sensor,value\n" + "hall,1.5\n" * rows_before + "Küche,2.5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-32-be"])
def test_a_name_far_below_the_header_is_read(read, encoding):
    assert read(table(5000).encode(encoding))[-1] == ("Küche", 2.5, None)


def test_windows_1252_after_a_long_plain_start_must_be_named(read):
    assert read(table(10_000).encode())[-1][0] == "Küche"
    with pytest.raises(InputError, match="not valid utf-8.*--encoding"):
        read(table(10_000).encode("cp1252"))
    assert read(table(10_000).encode("cp1252"), encoding="cp1252")[-1][0] == "Küche"


def test_a_character_may_straddle_the_end_of_the_head(read):
    start = "sensor,value\n" + "hall,1.5\n" * 7270
    name = "x" * (2**16 - len(start) - 1) + "ü"
    assert read(f"{start}{name},2.5\n")[-1][0] == name


@pytest.mark.parametrize("rows_before", [10, 10_000])
def test_one_bad_byte_does_not_garble_the_names_of_a_utf8_file(read, rows_before):
    with pytest.raises(InputError, match="--encoding"):
        read(table(rows_before).encode().replace(b"1.5", b"1.5\xb0", 1))


def test_a_line_that_mixes_two_encodings_is_refused(read):
    line = "Küche,1.5,".encode() + "°C\n".encode("cp1252")
    with pytest.raises(InputError, match="in one encoding"):
        read(b"sensor,value,note\n" + line * 20)


def test_an_accent_in_the_very_last_byte_tells_the_encoding(read):
    content = "value,sensor\n1.5,a\n2.5,a\n3.5,m³".encode("cp1252")
    assert read(content, key=("sensor",))[-1] == ("m³", 3.5, None)
