"""Pensions whose members share their risks."""

from contracts._collective.british import CollectiveMember, CollectiveScheme
from contracts._collective.dutch import SolidarityContract, SolidarityMember

__all__ = ["CollectiveMember", "CollectiveScheme", "SolidarityContract", "SolidarityMember"]
