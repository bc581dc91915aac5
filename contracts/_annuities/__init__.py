"""Life annuities, and the option to buy one."""

from contracts._annuities.products import GuaranteedAnnuityOption, LifeAnnuity

__all__ = ["GuaranteedAnnuityOption", "LifeAnnuity"]
