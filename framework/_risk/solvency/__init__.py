"""Solvency II's standard formula. Articles are those of Delegated Regulation (EU) 2015/35."""
