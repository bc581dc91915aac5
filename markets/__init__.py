"""Markets, and the curves that they start from."""

from framework._saving.pickles import open_old_pickles as _open_old_pickles
from framework.building import Piecewise
from markets._brennan_xia import BrennanXia
from markets._calibration import Calibration, calibrate
from markets._curves import Curve, FlatCurve, RealCurve, ZeroCurve
from markets._extrapolated import ExtrapolatedCurve
from markets._heston.calibration import HestonCalibration, calibrate_heston
from markets._heston.model import Heston
from markets._history import Estimates, History
from markets._hjm import GaussianHJM
from markets._hybrid.market import HybridMarket
from markets._hybrid.parts import JarrowYildirim, Lognormal
from markets._options import OptionQuotes
from markets._quantlib import bootstrap_curve, from_quantlib
from markets._reading.curves import read_curve
from markets._reading.eiopa import read_smith_wilson
from markets._reading.history import read_history
from markets._reading.options import read_options
from markets._reading.scenarios import read_scenarios
from markets._reading.swaptions import read_swaptions
from markets._scenarios.layout import write_scenarios
from markets._scenarios.martingales import MartingaleReport, martingale_report
from markets._smith_wilson import SmithWilsonCurve
from markets._swaptions import Swaptions
from markets._var import VarMarket
from markets._vasicek import Vasicek

__all__ = [
    "BrennanXia",
    "Calibration",
    "Curve",
    "Estimates",
    "ExtrapolatedCurve",
    "FlatCurve",
    "GaussianHJM",
    "Heston",
    "HestonCalibration",
    "History",
    "HybridMarket",
    "JarrowYildirim",
    "Lognormal",
    "MartingaleReport",
    "OptionQuotes",
    "Piecewise",
    "RealCurve",
    "SmithWilsonCurve",
    "Swaptions",
    "VarMarket",
    "Vasicek",
    "ZeroCurve",
    "bootstrap_curve",
    "calibrate",
    "calibrate_heston",
    "from_quantlib",
    "martingale_report",
    "read_curve",
    "read_history",
    "read_options",
    "read_scenarios",
    "read_smith_wilson",
    "read_swaptions",
    "write_scenarios",
]

_open_old_pickles(__name__)
