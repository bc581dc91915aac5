"""Annuitas: write a payoff once, and get its formula, its bounds and its simulation."""

from framework._analysis.fan import Fan
from framework._analysis.future.distribution import FutureValue
from framework._analysis.future.value import future_value
from framework._analysis.projection import Projection, project, simulate
from framework._analysis.sensitivity import sensitivity
from framework._analysis.solve import solve
from framework._analysis.utility import certainty_equivalent
from framework._books.assumption_files import read_assumption
from framework._books.book import BookValuation, Policy, value_book
from framework._books.cashflows import CashflowTable, cashflow_table
from framework._books.explain import explain
from framework._books.movement import analysis_of_change
from framework._books.outcomes import net_gains, pension_percentiles
from framework._books.policies import BadRows, read_policies
from framework._books.report import write_report
from framework._books.rolling import RolledForward, roll_forward
from framework._books.time_value import time_value
from framework._books.trail import Trail
from framework._core.errors import NoSolution, Unsupported
from framework._core.parameter import parameter
from framework._core.version import __version__
from framework._engine.plan import Plan
from framework._engine.pools.pool import Pool
from framework._engine.pools.stepping import PoolPeriod
from framework._market.gaussian import GaussianMarket
from framework._market.market import Market
from framework._payoff.assumption import Assumption
from framework._payoff.basis import Basis
from framework._payoff.contract import Cashflow, Contract
from framework._payoff.period import Period
from framework._payoff.periodic import PeriodicContract
from framework._payoff.scenario import Scenario
from framework._pricers.analytic import BoundsPricer, ClosedFormPricer, GeometricBoundsPricer
from framework._pricers.formulas import register_formula
from framework._pricers.pricer import FirstOf, Pricer
from framework._pricers.simulation import SimulationPricer, plan_of
from framework._results.tables import Hedge, ValuationTable
from framework._results.valuation import Valuation
from framework._risk.by_group import RiskTables
from framework._risk.solvency.standard_formula import SolvencyII
from framework._risk.stress import Stress, stress_table
from framework._risk.table import RiskTable, hedge, risk_table
from framework._saving import load, save
from framework._saving.pickles import open_old_pickles as _open_old_pickles
from framework.mortality import MortalityModel

__all__ = [
    "Assumption",
    "BadRows",
    "Basis",
    "BookValuation",
    "BoundsPricer",
    "Cashflow",
    "CashflowTable",
    "ClosedFormPricer",
    "Contract",
    "Fan",
    "FirstOf",
    "FutureValue",
    "GaussianMarket",
    "GeometricBoundsPricer",
    "Hedge",
    "Market",
    "MortalityModel",
    "NoSolution",
    "Period",
    "PeriodicContract",
    "Plan",
    "Policy",
    "Pool",
    "PoolPeriod",
    "Pricer",
    "Projection",
    "RiskTable",
    "RiskTables",
    "RolledForward",
    "Scenario",
    "SimulationPricer",
    "SolvencyII",
    "Stress",
    "Trail",
    "Unsupported",
    "Valuation",
    "ValuationTable",
    "__version__",
    "analysis_of_change",
    "cashflow_table",
    "certainty_equivalent",
    "explain",
    "future_value",
    "hedge",
    "load",
    "net_gains",
    "parameter",
    "pension_percentiles",
    "plan_of",
    "project",
    "read_assumption",
    "read_policies",
    "register_formula",
    "risk_table",
    "roll_forward",
    "save",
    "sensitivity",
    "simulate",
    "solve",
    "stress_table",
    "time_value",
    "value_book",
    "write_report",
]

_open_old_pickles(__name__)
