"""The toolkit from which the built-in products and markets are made: fields, dates, annuities, risks and decisions."""

from framework._algebra.kernel import option_value
from framework._analysis.bracket import bracket_of
from framework._core.arrays import (
    SAME_DATE,
    Array,
    as_years,
    count_steps,
    distinct_dates,
    locate,
    steps_back_from,
    weighted_sum,
)
from framework._core.errors import NoRightToSurrender
from framework._core.later_terms import built_in, later_terms
from framework._core.parameter import choice, field_error, flag, part, parts
from framework._machine.compiling import compiled
from framework._market.factors import FactorMarket
from framework._market.gaussian import cholesky, is_correlation
from framework._market.market import Prices
from framework._market.piecewise import Piecewise, volatility_field
from framework._market.risks import Risks
from framework._payoff.annuity import AnnuityTerms, Payments, payment_schedule
from framework._payoff.contract import LapseChange, Rolled
from framework._payoff.decision import Decision, right_to_stop
from framework._payoff.interpolation import interpolated
from framework._payoff.lapses import not_lapsed, with_changed_lapses
from framework._payoff.life import LifeContract
from framework._payoff.position import carried
from framework._results.figures import BasisPoints, Rate
from framework._results.plotting import labelled_axes
from framework._results.tabular import Tabular
from framework._results.writing import replacing
from framework.mortality._model import checked_survival

__all__ = [
    "SAME_DATE",
    "AnnuityTerms",
    "Array",
    "BasisPoints",
    "Decision",
    "FactorMarket",
    "LapseChange",
    "LifeContract",
    "NoRightToSurrender",
    "Payments",
    "Piecewise",
    "Prices",
    "Rate",
    "Risks",
    "Rolled",
    "Tabular",
    "as_years",
    "bracket_of",
    "built_in",
    "carried",
    "checked_survival",
    "choice",
    "cholesky",
    "compiled",
    "count_steps",
    "distinct_dates",
    "field_error",
    "flag",
    "interpolated",
    "is_correlation",
    "labelled_axes",
    "later_terms",
    "locate",
    "not_lapsed",
    "option_value",
    "part",
    "parts",
    "payment_schedule",
    "replacing",
    "right_to_stop",
    "steps_back_from",
    "volatility_field",
    "weighted_sum",
    "with_changed_lapses",
]
