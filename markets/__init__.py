"""Markets, and the curves that they start from."""

from markets._curves import Curve, FlatCurve, ZeroCurve

__all__ = ["Curve", "FlatCurve", "ZeroCurve"]
