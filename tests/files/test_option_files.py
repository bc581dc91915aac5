"""Option files in each layout give back the volatilities from which QuantLib's Black formula made them."""

import numpy as np
import pytest
import QuantLib as ql

from markets import FlatCurve, OptionQuotes, read_options

CURVE = FlatCurve(rate=0.03)
QUOTES = [(years, strike, 0.2 + (200 - strike) / 2000 + years / 100) for years in (1, 2) for strike in (160, 200, 240)]


def forward(years):
    return 200 * np.exp(0.02 * years)


def price(side, years, strike, volatility):
    return ql.blackFormula(side, strike, forward(years), volatility * years**0.5, float(CURVE.discount(years)))


def rows(header, row):
    return header + "\n" + "".join(row(*quote, price(1, *quote), price(-1, *quote)) + "\n" for quote in QUOTES)


SPOT = {"spot": 200, "dividend_yield": 0.01}
GRID = "".join(f"{t}y;" + ";".join(f"{100 * v:.2f}" for u, _, v in QUOTES if u == t) + "\n" for t in (1, 2))
FILES = {
    "parity": (rows("Expiry,Strike,Call,Put", lambda t, k, v, c, p: f"{t},{k},{c},{p}"), {}),
    "stale in the money": (
        rows("expiry,strike,call,put", lambda t, k, v, c, p: f"{t},{k},{c + 0.5 * (k == 160)},{p - 0.5 * (k == 240)}")
        .replace("expiry,", "forward,expiry,")
        .replace("\n1,", f"\n{forward(1)},1,")
        .replace("\n2,", f"\n{forward(2)},2,"),
        {},
    ),
    "dates": (
        rows(
            "Maturity,Strike,Type,Price",
            lambda t, k, v, c, p: f"{2025 + t}-02-10,{k},C,{c}\n{2025 + t}-02-10,{k},put,{p}",
        ),
        {"valuation_date": "2025-02-10"},
    ),
    "calls alone": (
        rows("T,K,C", lambda t, k, v, c, p: f"{12 * t}m,{k},{c}"),
        SPOT | {"columns": {"expiry": "T", "strike": 2, "call": "C"}},
    ),
    "volatilities": (rows("expiry,strike,implied vol (%)", lambda t, k, v, c, p: f"{t},{k},{100 * v}"), SPOT),
    "moneyness": (
        rows("expiry,moneyness,volatility", lambda t, k, v, c, p: f"{t},{k / 2},{v}"),
        {"dividend_yield": 0.01},
    ),
    "grid": (
        "Implied volatilities in percent\nExpiry;80%;100%;120%\n" + GRID.replace(".", ","),
        {"dividend_yield": 0.01},
    ),
    "days": (rows("Expiry (days),strike,call,put", lambda t, k, v, c, p: f"{365 * t},{k},{c},{p}"), {}),
    "grid of strikes": ("Expiry;160;200;240\n" + GRID, SPOT | {"unit": "percent"}),
}


@pytest.mark.parametrize("layout", FILES)
def test_layouts(tmp_path, layout):
    text, arguments = FILES[layout]
    (tmp_path / "options.csv").write_text(text)
    found = read_options(tmp_path / "options.csv", curve=CURVE, **arguments)
    expected = [(years, strike / forward(years), volatility) for years, strike, volatility in QUOTES]
    assert np.transpose([found.expiries, found.moneyness, found.volatilities]) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("expiry,strike,call\n1,200,20\n", {}, "row 2.*give spot="),
        ("expiry,strike,call\n2026-02-10,200,20\n", SPOT, "give valuation_date="),
        ("expiry,strike,call\n2024-02-10,200,20\n", SPOT | {"valuation_date": "2025-02-10"}, "after the valuation"),
        ("expiry,strike,call\n1,200,20\n1,100,50\n", SPOT, "row 3.*no volatility gives this price"),
        ("expiry,strike,call\n1,200,20\n1,200,21\n", SPOT, "row 3.*also in row 2"),
        ("expiry,strike,call\n1,200,cheap\n", SPOT, "row 2, column 3"),
        ("expiry,strike,volatility\n1,200,21\n", SPOT, "give unit="),
        ("expiry,strike,volatility\n1,200,0.2\n1,20000,0.2\n", SPOT, "row 3.*same units"),
        ("expiry,80,100\n1,0.25,0.2\n", {"spot": 5000}, "no strike near the forward"),
        ("expiry,strike,delta\n1,200,0.5\n", SPOT, "needs a column of volatilities"),
        ("expiry,moneyness,call\n1,1,20\n", {}, "give spot="),
    ],
)
def test_faults_are_named(tmp_path, text, arguments, message):
    (tmp_path / "options.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_options(tmp_path / "options.csv", curve=CURVE, **arguments)


def test_quotes_within_ranges():
    quotes = OptionQuotes(expiries=(1, 2, 3), moneyness=(0.5, 1, 1.5), volatilities=(0.3, 0.2, 0.1))
    assert quotes.between(expiries=(2, 3), moneyness=(0.5, 1)).volatilities == (0.2,)
    with pytest.raises(ValueError, match="leaves no quotes"):
        quotes.between(expiries=(4, 5))
