"""Bermudan options on many assets, by multilevel Monte Carlo on CUDA, Numba and NumPy."""

from . import plots, theory
from .contracts.bermudan import American, Bermudan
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
from .errors import BackendUnavailableError, InputError, InputWarning
from .examples import example
from .experiments.diagnostics import fit_rates, margin_exponent
from .experiments.merge import merge
from .experiments.report import Report, report
from .experiments.sweep import plan_sweep, sweep
from .files.contract_file import load_contract
from .greeks.result import Greeks
from .methods import LocalRegression, Mesh, Regression
from .models.black_scholes import BlackScholes
from .models.diffusion import Diffusion
from .models.heston import Heston
from .policy import Policy, load_policy, train
from .pricing.european import european
from .pricing.price import price
from .pricing.result import LevelResult, Result
from .version import __version__

__all__ = [
    "American",
    "BackendUnavailableError",
    "BasketCall",
    "BasketPut",
    "Bermudan",
    "BlackScholes",
    "Call",
    "Diffusion",
    "GeometricCall",
    "GeometricPut",
    "Greeks",
    "Heston",
    "InputError",
    "InputWarning",
    "LevelResult",
    "LocalRegression",
    "MaxCall",
    "MaxPut",
    "Mesh",
    "MinCall",
    "MinPut",
    "Policy",
    "Put",
    "Regression",
    "Report",
    "Result",
    "SpreadCall",
    "SpreadPut",
    "__version__",
    "european",
    "example",
    "fit_rates",
    "load_contract",
    "load_policy",
    "margin_exponent",
    "merge",
    "plan_sweep",
    "plots",
    "price",
    "report",
    "sweep",
    "theory",
    "train",
]
