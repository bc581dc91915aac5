"""Equity-linked pension schemes with guarantees (Nielsen, Sandmann and Schlögl, 2010)."""

from contracts._equity_linked.schemes import ContributionGuarantee, InvestmentGuarantee, SurplusParticipation

__all__ = ["ContributionGuarantee", "InvestmentGuarantee", "SurplusParticipation"]
