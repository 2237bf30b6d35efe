import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.messages import RECEIVED, SIX, decode, read, values

LINE = 'pump,site=north,device=p1 flow=32.0,starts=7i,note="a b",state="on" 1741932000000000000'


def test_a_series_for_each_numeric_field_with_its_tags_sorted():
    assert read(LINE, None, format="line") == [
        ("pump,device=p1,site=north/flow", 32, SIX), ("pump,device=p1,site=north/starts", 7, SIX),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("m a=1,b=-1.5e3,c=.5,d=1.,e=-7i,f=7u,g=1E+2", [1, -1500, 0.5, 1, -7, 7, 100]),
        ("m a=t,b=T,c=true,d=True,e=TRUE,f=f,g=F,h=false,i=False,j=FALSE", [1] * 5 + [0] * 5),
        (r'm s="x=9,y=8 \" z=7",a=1', [1]),
        (r'm s="ends in \\",a=1', [1]),
        ('m s="two\nlines b=2",a=1', [1]),
        ("m a=1,a=2", [2]),
        ("m a=18446744073709551615u", [2.0**64]),
    ],
)
def test_field_values(line, expected):
    assert list(values(line, format="line").values()) == expected


@pytest.mark.parametrize(
    ("line", "key"),
    [
        (r"my\ pump\,2 a=1", r"my\ pump\,2/a"),
        (r"m,my\ tag=a\,b\=c my\ field\=x=1", r"m,my\ tag=a\,b\=c/my field=x"),
        (r"disk,path=C:\Windows free=1", r"disk,path=C:\Windows/free"),
        ('"m",t="x" "a"=1', '"m",t="x"/"a"'),
        ("a=b,städte=Köln 温度=1", "a=b,städte=Köln/温度"),
        ("cpu value=1", "cpu/value"),
    ],
)
def test_names(line, key):
    assert values(line, format="line") == {key: 1}


def test_an_escaped_comma_is_not_a_second_tag():
    assert len(values("m,a=1,b=2 x=1\n" + r"m,a=1\,b\=2 x=1", format="line")) == 2


def test_times_in_any_precision_or_none():
    lines = [f"m a=1 {SIX * 1000**power}" for power in range(4)] + ["m a=1", "m a=1 0", "m a=1 -5"]
    assert [time for _, _, time in read("\n".join(lines), format="line")] == [SIX] * 4 + [RECEIVED, 0, -5]


@pytest.mark.parametrize(
    "bad",
    [
        "m",
        "m a",
        "m a=",
        "m a=1,",
        "m,t a=1",
        "m,t= a=1",
        "m,t=1,t=2 a=1",
        ",t=1 a=1",
        "m a=1 1.5",
        "m a=1 1 1",
    ]
    + ["m a=NaN", "m a=1_0", "m a=1.5i", "m a=-1u", "m a=yes", "m a=tRUE", "m a=٣", 'm a="open', "m a=1,5"],
)
def test_a_bad_line_costs_only_itself_and_is_not_named(bad):
    out = decode(f"\ufeff# comment\r\nm a=1\r\n\n{bad}\n  m b=2  \n", format="line")
    assert [key for key, _ in out.readings] == ["m/a", "m/b"]
    assert [(key, rejected.reason) for key, rejected in out.rejected] == [("", "bad_line")]


def test_choosing_fields_keys_and_labels():
    assert values(LINE, format="line", key_field="device", value_fields="FLOW") == {"p1/flow": 32}
    by_name = {"format": "line", "key_field": ["measurement", "device"]}
    assert values(LINE, value_fields=["s*", "state"], **by_name) == {"pump/p1/starts": 7, "pump/p1/state": 1}
    assert read(LINE, value_fields="value", **by_name) == ["no_value"]
    assert read(LINE, format="line", key_field="starts") == ["no_key"]
    assert read("m a=-200,b=1 5", format="line", missing=-200) == [("m/b", 1, 5), "missing"]


@pytest.mark.parametrize("chosen", [{}, {"value_fields": "*"}])
def test_labels_come_from_tags_and_never_from_fields(chosen):
    out = decode(LINE, format="line", label_fields=["site", "starts"], **chosen)
    assert [reading.labels for _, reading in out.readings] == [{"site": "north"}] * 2


@given(st.text(alphabet='ma1i,= \\"\n#', max_size=30))
def test_any_text_is_read_or_rejected(text):
    found = read("m x=1\n" + text, format="line")
    assert found[0] == ("m/x", 1, RECEIVED)
    assert all(isinstance(one, str) or type(one[1]) is float for one in found)
