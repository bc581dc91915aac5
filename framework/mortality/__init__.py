"""Mortality: laws, life tables, stochastic models and the files they come in."""

from framework.mortality._cmi92 import cmi92
from framework.mortality._experience import Experience
from framework.mortality._laws import GompertzMakeham, Makeham
from framework.mortality._model import MortalityModel, NoMortality
from framework.mortality._tables import GenerationalTable, ImprovementScale, LifeTable

__all__ = [
    "Experience",
    "GenerationalTable",
    "GompertzMakeham",
    "ImprovementScale",
    "LifeTable",
    "Makeham",
    "MortalityModel",
    "NoMortality",
    "cmi92",
]
