"""Products: each a `framework.Contract` that reads like its term sheet."""

from contracts._annuities import GuaranteedAnnuityOption, LifeAnnuity
from contracts._contributions import Contributions
from contracts._equity_linked import ContributionGuarantee, InvestmentGuarantee, SurplusParticipation
from contracts._pensions.buffers import ExponentialBuffer, LinearBuffer
from contracts._pensions.consumption import DefinedAmbitionPension, DefinedBenefitPension, Portfolio
from contracts._pensions.investment import InvestmentPension
from contracts._retirement.conversions import AverageRateConversion, GuaranteedRateConversion, LookbackConversion
from contracts._retirement.lookbacks import AnnuityLookback, BondLookbackStrip, BondStraddleStrip
from contracts._return_guarantees import MaturityGuarantee, MultiPeriodGuarantee
from contracts._surrender import Surrenderable
from contracts._unit_linked import UnitLinkedGuarantee

# isort: split
from contracts import _annuity_formula  # noqa: F401 - registers the formula

__all__ = [
    "AnnuityLookback",
    "AverageRateConversion",
    "BondLookbackStrip",
    "BondStraddleStrip",
    "ContributionGuarantee",
    "Contributions",
    "DefinedAmbitionPension",
    "DefinedBenefitPension",
    "ExponentialBuffer",
    "GuaranteedAnnuityOption",
    "GuaranteedRateConversion",
    "InvestmentGuarantee",
    "InvestmentPension",
    "LifeAnnuity",
    "LinearBuffer",
    "LookbackConversion",
    "MaturityGuarantee",
    "MultiPeriodGuarantee",
    "Portfolio",
    "SurplusParticipation",
    "Surrenderable",
    "UnitLinkedGuarantee",
]
