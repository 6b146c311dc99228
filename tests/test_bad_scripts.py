"""A script is users' text: a mistake in it is named with its place, and nothing in it is ever run."""

import warnings

import pytest

import gpu_pricer as gp

from . import fuzz
from .contracts import market

MODEL = gp.BlackScholes(spot={"ABC": 100, "XYZ": 50}, rate=0.03, vol=0.3, valuation_date="2027-01-04")
SMALL = {"train": 50, "paths": 200, "seed": 1}


def price(text, model=MODEL, backend="auto", **changes):
    events = [{"dates": ["3M"], "do": "gone = 1\nowed += gone"}, {"dates": ["6M", "1Y"], "do": text} | changes]
    script = gp.Script(parameters={"coupon": 2, "levels": [1, 2, 3], "one": [1]}, state={"owed": 0}, events=events)
    return gp.price(script, model, backend=backend, **SMALL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pay(1)\npay(2 * cupon)", r"event 2, line 2, column 9: 'cupon' is unknown; did you mean 'coupon'\?"),
        ("\n    pay(1)\n    pay(s[0])", "line 3, column 9: 's' is unknown; did you mean 'S'"),
        ("\u00e9 = 1; pay(\u00e9 + nope)", "column 16: 'nope' is unknown"),
        ("pya(1)", "column 1: the function 'pya' is unknown; did you mean 'pay'"),
        ("pay(np.maximum(S))", "cannot be called; did you mean 'max'"),
        ('pay(S["ABD"])', "column 7: no asset is named 'ABD'; did you mean 'ABC'"),
        ("if S[0] > 1\n    pay(1)", "line 1, column 12: expected ':'"),
        ("if S[0] > 1:\n    x = 1\npay(x)", "line 3, column 5: 'x' may be read before it is set"),
        ("x += 1\npay(x)", "'x' may be read before it is set"),
        ("pay(gone)", "another event sets it.*add it to state"),
        ("coupon = 3", "coupon is a parameter, and cannot be set"),
        ("S[0] = 3", "S is the prices, and cannot be set"),
        ("pay(min(S / levels))", "column 9: a list of 2 meets one of 3 entries"),
        ("pay(min(S / one))", "a list of 1 meets one of 2 entries"),
        ("owed = S", "owed starts as a number in state, but this list has 2"),
        ("pay(S)", "column 5: this is a list of 2 entries, where one number is needed"),
        ("if S > 100: pay(1)", "column 4: this is a list of 2"),
        ("pay(S[2])", "has 2 entries, from 0 to 1"),
        ("pay(S[owed])", "whole number that is the same on every date"),
        ("pay(coupon[0])", "one number, where a list is needed"),
        ("pay(max(S[0] - 100))", "max of one number"),
        ("pay(1, 2)", "pay takes one argument, not 2"),
        ("x = pay(1)", "line of its own"),
        ("owed == 0", "not used"),
        ("pay(S[0] ^ 2)", r"write \*\*"),
        ("pay(1e999)", "too large"),
        ("for i in S: pay(i)", "no loops"),
        ("pay(sum([x for x in S]))", "no loops"),
        ("import os", "not part of a script"),
        ("pay(S.__class__)", "not part of a script"),
        ("pay((lambda: 1)())", "cannot be called"),
        ("pay('1')", "text can only name an asset"),
        ("pay(1)\0", "event 2"),
        ("# nothing", "does nothing"),
        ("exercise(1)\nredeem(2)", r"both exercise \(event 2, line 1, column 1\) and redeem .*game"),
        ("pay(" + "-" * 200 + "1)", "nested too deeply; the limit is 100"),
        ("pay(" + "1+" * 9000 + "1)", "nested too deeply"),
        ("pay(" + "(" * 5000 + "1" + ")" * 5000 + ")", "too many nested"),
        ("pay(1)\n" * 3000, "past the limit of 20,000"),
        ("pay(9**9**9)", "line 1, column 1: the amount is NaN or infinite on 2027-07-04"),
        ("pay(1)\nif t > 0.6: pay(log(S[0] - 100))", "line 2, column 13: the amount is NaN or infinite on 2028-01-04"),
        ("exercise(1 / owed / 0)", "line 1, column 1: the amount is NaN or infinite"),
        ("exercise(sqrt(S[1] - 50))\nexercise(1)", "line 1, column 1: the amount is NaN"),
        ("owed = sqrt(50 - S[1])\npay(1)", "line 1, column 1: the new owed is NaN or infinite on 2027-07-04"),
        ("if log(S[1] - 50) > 1: pay(1)", "column 4: what is compared is NaN"),
        ("owed = owed * 1e20\npay(1)", "state's owed is NaN or infinite on 2028-01-04"),
    ],
    ids=lambda each: each[:24],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(gp.InputError, match=message):
        price(text)


def test_an_amount_that_is_not_finite_is_named_on_every_backend(fast_backend):
    with pytest.raises(gp.InputError, match="line 2, column 1: the amount is NaN or infinite on 2027-07-04"):
        price("pay(1)\npay(log(S[0] - 100))", backend=fast_backend)
    plain = gp.Script(events=[{"dates": [0.5, 1], "do": "\nexercise(log(S[0] - 100))"}])
    with pytest.raises(gp.InputError, match=r"line 2, column 1: the amount is NaN or infinite .* t = 0\.5"):
        gp.price(plain, MODEL, backend=fast_backend, **SMALL)


@pytest.mark.parametrize(
    "text",
    [
        "if S[0] > 100: pay(log(S[0] - 100))",
        "if S[0] < 0: pay(1 / 0)\npay(1)",
        "pay(sqrt(S[0] - 100) if S[0] > 100 else 1)",
        "if S[0] > 100 and log(S[0] - 100) > 1: pay(1)",
        "if S[0] <= 100 or sqrt(S[0] - 100) > 1: pay(1)",
        "if S[0] <= 100: stop()\nowed = log(S[0] - 100)\npay(owed)\nexercise(sqrt(S[0] - 100))",
        "if S[0] < 100:\n    stop()\nelse:\n    x = 1\npay(x)",
    ],
)
def test_a_branch_that_is_not_taken_raises_nothing(fast_backend, text):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert price(text, backend=fast_backend).price > 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: price("pay(v)", values={"v": [1, 2, 3]}), "event 2's values of v has 3 entries for 2 dates"),
        (lambda: price("pay(v)", values={"v": [1]}, dates={"every": "6M", "until": "1Y"}), "1 entries for 2 dates"),
        (lambda: price("pay(1)", values={"coupon": [1, 2]}), "coupon is given twice"),
        (lambda: price("pay(1)", value={}), "did you mean 'values'"),
        (lambda: price("pay(1)", dates=4), r"for one time, write \[4\]"),
        (lambda: price("pay(1)", dates=[1, 0.5]), "must increase"),
        (lambda: price("pay(1)", dates={"every": "1D", "until": "100Y"}), "past the limit of 10,000"),
        (lambda: price('pay(S["ABC"])', market(100, 0.2)), "the assets have no names"),
        (lambda: gp.Script(events=[]), "number of events must be at least 1"),
        (lambda: gp.Script(events=[{"dates": [1], "do": "pay(1)"}] * 2001), "past the limit of 2,000"),
        (lambda: gp.Script(events=[{"dates": [1]}]), "do is missing from event 1"),
        (lambda: gp.Script(events=[{"dates": [1], "do": "pay(1)"}], state={"t": 0}), "t is already the time"),
        (lambda: gp.Script(events=[{"dates": [1], "do": "pay(1)"}], state={"a b": 0}), "cannot be a name"),
        (lambda: gp.Script(events=[{"dates": [1], "do": "pay(1)"}], state={"a": [0] * 257}), "limit of 256"),
        (lambda: gp.price(gp.Script(events=[{"dates": ["2026-01-01"], "do": "pay(1)"}]), MODEL), "has expired"),
    ],
)
def test_bad_tables_are_named(build, message):
    with pytest.raises(gp.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("owed += 1", "never pays"),
        ("if coupon > 5: pay(1)", "never pays"),
        ("pay(owed)\nowd = 0", "line 2, column 1: 'owd' is set but never read; did you mean 'owed'"),
    ],
)
def test_slips_draw_a_warning(text, message):
    with pytest.warns(gp.InputWarning, match=message):
        price(text)


def test_the_text_is_never_run(tmp_path):
    with pytest.raises(gp.InputError, match="cannot be called"):
        price(f"pay(open({str(tmp_path / 'made')!r}, 'w').write('x'))")
    assert not list(tmp_path.iterdir())


def test_names_stay_text_in_a_page():
    model = gp.BlackScholes(spot={"<b>x</b>": 100}, rate=0, vol=0)
    page = gp.price(gp.Script(events=[{"dates": [1], "do": 'pay(S["<b>x</b>"])'}]), model, **SMALL)._repr_html_()
    assert "<b>" not in page and "pay(S[&#x27;&lt;b&gt;" in page


@pytest.mark.integration
def test_damaged_scripts_are_priced_or_refused(tmp_path):
    refused = [fuzz.is_refused("script", seed, tmp_path) for seed in range(300)]
    assert 30 < sum(refused) < 290
