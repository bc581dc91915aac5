"""Mortality: laws, life tables, stochastic models and the files they come in."""

from framework.mortality._cairns_blake_dowd import CairnsBlakeDowd
from framework.mortality._cmi import cmi80, cmi92
from framework.mortality._experience import Experience
from framework.mortality._laws import GompertzMakeham, Makeham
from framework.mortality._lee_carter import LeeCarter
from framework.mortality._model import MortalityModel, NoMortality
from framework.mortality._reading.experience import read_experience
from framework.mortality._reading.readers import read_improvement, read_table
from framework.mortality._tables import GenerationalTable, ImprovementScale, LifeTable

__all__ = [
    "CairnsBlakeDowd",
    "Experience",
    "GenerationalTable",
    "GompertzMakeham",
    "ImprovementScale",
    "LeeCarter",
    "LifeTable",
    "Makeham",
    "MortalityModel",
    "NoMortality",
    "cmi80",
    "cmi92",
    "read_experience",
    "read_improvement",
    "read_table",
]
