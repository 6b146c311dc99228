"""Bermudan options on many assets, by multilevel Monte Carlo on CUDA, Numba and NumPy."""

from . import plots, theory
from .books.book import price_book
from .books.result import Book
from .books.totals import Totals
from .contracts.bermudan import American, Bermudan, European
from .contracts.note import Note
from .contracts.path_dependent import PathDependent
from .contracts.path_payoffs import (
    AsianCall,
    AsianPut,
    AverageStrikeCall,
    AverageStrikePut,
    FixedStrikeLookbackCall,
    FixedStrikeLookbackPut,
    GeometricAsianCall,
    GeometricAsianPut,
    LookbackCall,
    LookbackPut,
    MovingAverageCall,
    MovingAveragePut,
)
from .contracts.payoffs import (
    BasketCall,
    BasketPut,
    Call,
    GeometricCall,
    GeometricPut,
    MaxCall,
    MaxPut,
    MinCall,
    MinPut,
    Put,
    SpreadCall,
    SpreadPut,
)
from .contracts.script.script import Script
from .errors import AccuracyWarning, BackendUnavailableError, InputError, InputWarning
from .examples import example
from .experiments.diagnostics import fit_rates, margin_exponent
from .experiments.merge import merge
from .experiments.report import Report, report
from .experiments.sweep import plan_sweep, sweep
from .exploring.explore import explore
from .files.contract_file import load_contract
from .greeks.result import Greeks
from .methods import LocalRegression, Mesh, Regression
from .models.black_scholes import BlackScholes
from .models.curves import Curve
from .models.diffusion import Diffusion
from .models.dividends import Dividend
from .models.heston import Heston
from .models.heston_calibration import calibrate_heston
from .models.local_vol import LocalVol
from .models.quanto import Quanto
from .policies.expected_flows import CashFlows
from .policies.life import Life
from .policies.policy import Policy, cash_flows, load_policy, train
from .pricing.european import european
from .pricing.price import price
from .pricing.result import LevelResult, Result
from .risk.compare import compare
from .risk.comparison import Comparison, Scenario
from .risk.ladder import ladder
from .risk.solve import ImpliedVol, Solution, implied_vol, solve
from .smiles.report import SmileFit
from .smiles.surface import Surface
from .times.schedule import Schedule
from .version import __version__

__all__ = [
    "AccuracyWarning",
    "American",
    "AsianCall",
    "AsianPut",
    "AverageStrikeCall",
    "AverageStrikePut",
    "BackendUnavailableError",
    "BasketCall",
    "BasketPut",
    "Bermudan",
    "BlackScholes",
    "Book",
    "Call",
    "CashFlows",
    "Comparison",
    "Curve",
    "Diffusion",
    "Dividend",
    "European",
    "FixedStrikeLookbackCall",
    "FixedStrikeLookbackPut",
    "GeometricAsianCall",
    "GeometricAsianPut",
    "GeometricCall",
    "GeometricPut",
    "Greeks",
    "Heston",
    "ImpliedVol",
    "InputError",
    "InputWarning",
    "LevelResult",
    "Life",
    "LocalRegression",
    "LocalVol",
    "LookbackCall",
    "LookbackPut",
    "MaxCall",
    "MaxPut",
    "Mesh",
    "MinCall",
    "MinPut",
    "MovingAverageCall",
    "MovingAveragePut",
    "Note",
    "PathDependent",
    "Policy",
    "Put",
    "Quanto",
    "Regression",
    "Report",
    "Result",
    "Scenario",
    "Schedule",
    "Script",
    "SmileFit",
    "Solution",
    "SpreadCall",
    "SpreadPut",
    "Surface",
    "Totals",
    "__version__",
    "calibrate_heston",
    "cash_flows",
    "compare",
    "european",
    "example",
    "explore",
    "fit_rates",
    "implied_vol",
    "ladder",
    "load_contract",
    "load_policy",
    "margin_exponent",
    "merge",
    "plan_sweep",
    "plots",
    "price",
    "price_book",
    "report",
    "solve",
    "sweep",
    "theory",
    "train",
]
