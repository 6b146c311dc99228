"""The Phoenix of tests/term_sheets.py in two peers' script languages. DAL and ORE come from the extra `bench`.

Each takes Sobol points with a Brownian bridge, and one thread.
"""

import datetime
import itertools
import os
from functools import cache

from gpu_pricer.common import checks
from tests.term_sheets import DATES, PHOENIX_MARKET, TRIGGERS

TODAY = datetime.date(2025, 1, 6)
DAYS = [TODAY + datetime.timedelta(round(365 * years)) for years in DATES]
NAMES = ["A", "B", "C"]
RATE, CORRELATION = PHOENIX_MARKET.rate, PHOENIX_MARKET.correlation

DAL_OBSERVATION = """
IF alive = 1 THEN
    worst = MIN(MIN(FIX(EQ[A]), FIX(EQ[B])), FIX(EQ[C])) / 100
    owed = owed + 2
    IF worst >= 0.7 THEN note PAYS owed owed = 0 END
    IF worst >= {trigger} THEN note PAYS 100 alive = 0 END
END
"""
DAL_REPAYMENT = "IF alive = 1 THEN IF worst < 0.6 THEN note PAYS 100 * worst ELSE note PAYS 100 END END"


@cache
def _dal():
    """It greets on standard output as it loads, which would break a table."""
    os.environ["DAL_NUM_THREADS"] = "1"
    output = os.dup(1)
    os.dup2(2, 1)
    try:
        return checks.require("dal", "bench")
    finally:
        os.dup2(output, 1)
        os.close(output)


def dal_phoenix(paths: int, adjoints: bool = False) -> float:
    dal = _dal()
    dal.EvaluationDate_Set(dal.Date_(*TODAY.timetuple()[:3]))
    events = [DAL_OBSERVATION.format(trigger=trigger) for trigger in TRIGGERS]
    events[0], events[-1] = f"alive = 1 owed = 0 worst = 1 {events[0]}", events[-1] + DAL_REPAYMENT
    product = dal.Product_New([dal.Date_(*day.timetuple()[:3]) for day in DAYS], events)
    correlations = dal.DoubleMatrix_([[1 if row == column else CORRELATION for row in NAMES] for column in NAMES])
    market = PHOENIX_MARKET.spot, PHOENIX_MARKET.vol, PHOENIX_MARKET.dividend, RATE, correlations
    model = dal.CorrelatedBSModelData_New([f"EQ[{name}]" for name in NAMES], *market)
    return dal.MonteCarlo_Value(product, model, paths, "sobol", use_bb=True, enable_aad=adjoints, compiled=True)["PV"]


ORE_SCRIPT = """
NUMBER d, worst, owed, alive, due;
alive = 1;
FOR d IN (1, SIZE(Days), 1) DO
    worst = min(min(Shares[1](Days[d]), Shares[2](Days[d])), Shares[3](Days[d])) / 100;
    owed = owed + 2;
    due = 0;
    IF worst >= 0.7 THEN due = owed; owed = 0; END;
    IF worst >= Triggers[d] THEN due = due + 100; END;
    Note = Note + PAY(alive * due, Days[d], Days[d], Currency);
    IF worst >= Triggers[d] THEN alive = 0; END;
END;
due = 100;
IF 0.6 > worst THEN due = 100 * worst; END;
Note = Note + PAY(alive * due, Days[SIZE(Days)], Days[SIZE(Days)], Currency);
"""


def _xml(tag: str, *parts: object, attributes: str = "", **fields: object) -> str:
    inside = [*(_xml(name, value) for name, value in fields.items()), *map(str, parts)]
    return f"<{tag} {attributes}>{''.join(inside)}</{tag}>"


def _each(tag: str, values) -> str:
    return "".join(_xml(tag, value) for value in values)


def _ore_trade() -> str:
    days = _xml("ScheduleData", _xml("Dates", Calendar="NullCalendar", Dates=_each("Date", DAYS)))
    data = [
        _xml("Event", days, Name="Days"),
        _xml("Number", Name="Triggers", Values=_each("Value", TRIGGERS)),
        _xml("Index", Name="Shares", Values=_each("Value", (f"EQ-{name}" for name in NAMES))),
        _xml("Currency", Name="Currency", Value="USD"),
    ]
    terms = _xml("ScriptedTradeData", Script=_xml("Code", ORE_SCRIPT) + _xml("NPV", "Note"), Data="".join(data))
    envelope = _xml("CounterParty", "none")
    return _xml("Portfolio", _xml("Trade", terms, attributes='id="note"', TradeType="ScriptedTrade", Envelope=envelope))


def _ore_engine(paths: int) -> str:
    def parameters(**values: object) -> str:
        return "".join(_xml("Parameter", value, attributes=f'name="{name}"') for name, value in values.items())

    model = parameters(
        Model="BlackScholes", GridCoarsening="", BaseCcy="USD", FullDynamicFx="true", EnforceBaseCcy="false"
    )
    engine = parameters(
        Engine="MC", Samples=paths, RegressionOrder=2, TimeStepsPerYear=0, Interactive="false", BootstrapTolerance=0.1
    )
    fields = {"Model": "Generic", "ModelParameters": model, "Engine": "Generic", "EngineParameters": engine}
    return _xml("PricingEngines", _xml("Product", attributes='type="ScriptedTrade"', **fields))


def _ore_market() -> tuple[dict[str, float], str, str]:
    """The quotes, the curves that are made of them, and the market that names those curves."""
    zero = "ZERO/RATE/USD/RATE/A365/10Y"
    quotes, equities, vols, correlations, pairs = {zero: RATE}, [], [], [], list(itertools.combinations(NAMES, 2))
    shares = zip(NAMES, PHOENIX_MARKET.spot, PHOENIX_MARKET.dividend, PHOENIX_MARKET.vol, strict=True)
    for name, spot, dividend, vol in shares:
        own = f"EQUITY/PRICE/{name}/USD", f"EQUITY_DIVIDEND/RATE/{name}/USD/10Y"
        own += (f"EQUITY_OPTION/RATE_LNVOL/{name}/USD/10Y/ATMF",)
        quotes |= dict(zip(own, (spot, dividend, vol), strict=True))
        common = {"CurveId": name, "CurveDescription": "", "Currency": "USD", "DayCounter": "A365"}
        curve = {
            "ForecastingCurve": "RATE",
            "Type": "DividendYield",
            "SpotQuote": own[0],
            "Quotes": _xml("Quote", own[1]),
        }
        equities.append(_xml("EquityCurve", **common, **curve, Calendar="NullCalendar", Extrapolation="true"))
        vols.append(_xml("EquityVolatility", **common, Dimension="ATM", Expiries="10Y"))
    for first, second in pairs:
        quotes[f"CORRELATION/RATE/EQ-{first}/EQ-{second}/10Y/ATM"] = CORRELATION
        fields = {"CurveId": first + second, "CurveDescription": "", "CorrelationType": "Generic", "QuoteType": "RATE"}
        fields |= {"Index1": f"EQ-{first}", "Index2": f"EQ-{second}", "Dimension": "Constant", "OptionTenors": "10Y"}
        fields |= {
            "Calendar": "NullCalendar",
            "DayCounter": "A365",
            "BusinessDayConvention": "U",
            "Extrapolation": "true",
        }
        correlations.append(_xml("Correlation", **fields))
    segment = _xml("Direct", Type="Zero", Quotes=_xml("Quote", zero), Conventions="ZERO")
    rate = _xml("YieldCurve", CurveId="RATE", CurveDescription="", Currency="USD", DiscountCurve="", Segments=segment)
    curves = {"YieldCurves": [rate], "EquityCurves": equities, "EquityVolatilities": vols, "Correlations": correlations}
    named = {
        ("DiscountingCurves", "DiscountingCurve", "currency"): {"USD": "Yield/USD/RATE"},
        ("EquityCurves", "EquityCurve", "name"): {name: f"Equity/USD/{name}" for name in NAMES},
        ("EquityVolatilities", "EquityVolatility", "name"): {name: f"EquityVolatility/USD/{name}" for name in NAMES},
        ("Correlations", "Correlation", "name"): {f"EQ-{a}:EQ-{b}": f"Correlation/{a}{b}" for a, b in pairs},
    }
    market = [
        _xml(
            group,
            *(_xml(tag, curve, attributes=f'{key}="{name}"') for name, curve in each.items()),
            attributes='id="default"',
        )
        for (group, tag, key), each in named.items()
    ]
    configuration = _xml("CurveConfiguration", *(_xml(group, *each) for group, each in curves.items()))
    return quotes, configuration, _xml("TodaysMarket", *market)


def ore_phoenix(paths: int) -> float:
    ore = checks.require("ORE", "bench")
    quotes, curves, market = _ore_market()
    tenors = {"TenorBased": "true", "TenorCalendar": "NullCalendar", "SpotLag": 0, "SpotCalendar": "NullCalendar"}
    zero = _xml("Zero", Id="ZERO", DayCounter="A365", Compounding="Continuous", **tenors)
    inputs = ore.InputParameters()
    inputs.setAsOfDate(str(TODAY))
    inputs.setBaseCurrency("USD")
    inputs.setEntireMarket(True)
    inputs.setConventions(_xml("Conventions", zero))
    inputs.setCurveConfigs(curves)
    inputs.setTodaysMarketParams(market)
    inputs.setPricingEngine(_ore_engine(paths))
    inputs.setPortfolio(_ore_trade())
    inputs.insertAnalytic("NPV")
    app = ore.OREApp(inputs)
    app.run(ore.StrVector([f"{TODAY} {name} {value}" for name, value in quotes.items()]), ore.StrVector([]))
    assert not list(app.getErrors()), app.getErrors()
    report = app.getReport("npv")
    return report.dataAsReal([report.header(column) for column in range(report.columns())].index("NPV"))[0]
