"""Products: each a `framework.Contract` that reads like its term sheet."""

from contracts._annuities import GuaranteedAnnuityOption, LifeAnnuity
from contracts._collective import CollectiveMember, CollectiveScheme, SolidarityContract, SolidarityMember
from contracts._contributions import Contributions
from contracts._credited import CashBalancePlan, WithProfits
from contracts._equity_linked import ContributionGuarantee, InvestmentGuarantee, SurplusParticipation
from contracts._holdings import BondHolding, FundHolding
from contracts._pensions.buffers import ExponentialBuffer, LinearBuffer
from contracts._pensions.consumption import DefinedAmbitionPension, DefinedBenefitPension
from contracts._pensions.exposures import Portfolio
from contracts._pensions.investment import InvestmentPension
from contracts._retirement.conversions import AverageRateConversion, GuaranteedRateConversion, LookbackConversion
from contracts._retirement.lookbacks import AnnuityAverageOption, AnnuityLookback, BondLookbackStrip, BondStraddleStrip
from contracts._return_guarantees import MaturityGuarantee, MultiPeriodGuarantee
from contracts._surrender import Surrenderable
from contracts._unit_linked import UnitLinkedGuarantee
from contracts._variable_annuity.funds import Fund
from contracts._variable_annuity.guarantees import (
    DeathBenefit,
    Guarantee,
    IncomeBenefit,
    MaturityBenefit,
    Position,
    WithdrawalBenefit,
)
from contracts._variable_annuity.policy import VariableAnnuity
from framework._saving.pickles import open_old_pickles as _open_old_pickles

# isort: split
from contracts import _annuity_formula, _unit_linked_formula  # noqa: F401 - they register formulas

__all__ = [
    "AnnuityAverageOption",
    "AnnuityLookback",
    "AverageRateConversion",
    "BondHolding",
    "BondLookbackStrip",
    "BondStraddleStrip",
    "CashBalancePlan",
    "CollectiveMember",
    "CollectiveScheme",
    "ContributionGuarantee",
    "Contributions",
    "DeathBenefit",
    "DefinedAmbitionPension",
    "DefinedBenefitPension",
    "ExponentialBuffer",
    "Fund",
    "FundHolding",
    "Guarantee",
    "GuaranteedAnnuityOption",
    "GuaranteedRateConversion",
    "IncomeBenefit",
    "InvestmentGuarantee",
    "InvestmentPension",
    "LifeAnnuity",
    "LinearBuffer",
    "LookbackConversion",
    "MaturityBenefit",
    "MaturityGuarantee",
    "MultiPeriodGuarantee",
    "Portfolio",
    "Position",
    "SolidarityContract",
    "SolidarityMember",
    "SurplusParticipation",
    "Surrenderable",
    "UnitLinkedGuarantee",
    "VariableAnnuity",
    "WithProfits",
    "WithdrawalBenefit",
]

_open_old_pickles(__name__)
