import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsbench
from hsbench.core import _spec
from hsbench.core._registry import choose, grid


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        ("classification:lam=1e-4, loss = logistic,", {"lam": 1e-4, "loss": "logistic"}),
        ("classification:data=my data, 2024.csv,label=2", {"data": "my data, 2024.csv", "label": 2}),
        ("classification:data='a,b=c.csv',label=\"2\"", {"data": "a,b=c.csv", "label": "2"}),
        ("classification:data=007,drop=[id, 'a,b',3]", {"data": "007", "drop": ["id", "a,b", 3]}),
        (r"classification:data=C:\data\x.csv,drop=id", {"data": r"C:\data\x.csv", "drop": ["id"]}),
        ("chain-cosh:d=1e3,H1=4", {"d": 1000, "H1": 4.0}),
    ],
)
def test_values_take_the_declared_type(spec, options):
    converted = choose("problem", spec).options
    assert converted == options
    assert list(map(type, converted.values())) == list(map(type, options.values()))


def test_options_without_annotations_follow_their_defaults():
    @hsbench.method("plain")
    def plain(oracle, x, needed, scale=1, flag=False, word="a", free=None):
        yield x

    options = choose("method", "plain:needed=2,scale=0.5,flag=True,word=1,free=[1,b]").options
    assert options == {"needed": 2, "scale": 0.5, "flag": True, "word": "1", "free": [1, "b"]}
    with pytest.raises(hsbench.InputError, match="needs the option needed"):
        choose("method", "plain")
    with pytest.raises(hsbench.InputError, match="scale must be a number, not big"):
        choose("method", "plain:needed=1,scale=big")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("restarted-adg", "did you mean restarted-agd"),
        ("restarted-agd:thetta=1", "did you mean theta"),
        ("restarted-agd:theta=2", "above 0 and at most 1"),
        ("restarted-agd:tau=nan", "at least 1"),
        ("restarted-agd:N0=1.5", "whole number"),
        ("restarted-agd:restart=often", "one of certified, doubling, early, gradient, none"),
        ("restarted-agd:theta", "write name:key=value"),
        ("restarted-agd:theta=1,theta=1", "given twice"),
        ("restarted-agd:theta=[0.5,1]", "must be a number"),
        ("restarted-agd:delta=phase,restart=none", "phases of known length"),
        ("restarted-acd:delta=phase", "use delta=weighted"),
    ],
)
def test_a_wrong_spec_says_what_to_do(spec, message):
    with pytest.raises(hsbench.InputError, match=message):
        choose("method", spec)


def test_spelling_does_not_change_what_is_chosen():
    one, other = (choose("problem", s) for s in ("chain-cosh:H1=64,d=32", "chain-cosh: H1=6.4e1"))
    assert one.canonical == other.canonical == "chain-cosh:H1=64"


def test_a_grid_expands_only_options_that_take_one_value():
    points = grid("problem", "classification:data=x.csv,drop=[a,b],lam=[0.1,0.2],loss=[logistic,exponential]")
    assert len(points) == 4
    assert all(point.options["drop"] == ["a", "b"] for point in points)
    assert points[1].options == choose("problem", points[1].spec).options


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(hsbench.InputError, match="is taken"):
        hsbench.method("gd")(lambda oracle, x: None)


@given(st.text(st.characters(exclude_characters='"'), min_size=1))
def test_any_text_survives_a_spec(text):
    assert _spec.parse(_spec.write("name", {"a": text, "b": [text]})) == ("name", {"a": text, "b": [text]})


@given(st.text("restarted-agd:=,[]'\" theta10.", max_size=40))
def test_any_spec_is_chosen_or_refused_cleanly(text):
    try:
        name = choose("method", f"restarted-agd:{text}").entry.name
    except hsbench.InputError as error:
        name = "restarted-agd" if "\n" not in str(error) else str(error)
    assert name == "restarted-agd"
