"""Figures. Each function draws on the Matplotlib axes `ax`, or on new ones, and returns them."""

from .comparisons import changes
from .flows import cash_flows
from .policies import exercise_boundary, exercise_region, life, stopping_times, weights
from .runs import levels, save_sweep_figures, sweep_cost, sweep_gain, sweep_rmse, sweep_seconds
from .surfaces import local_vol, smiles

__all__ = [
    "cash_flows",
    "changes",
    "exercise_boundary",
    "exercise_region",
    "levels",
    "life",
    "local_vol",
    "save_sweep_figures",
    "smiles",
    "stopping_times",
    "sweep_cost",
    "sweep_gain",
    "sweep_rmse",
    "sweep_seconds",
    "weights",
]
