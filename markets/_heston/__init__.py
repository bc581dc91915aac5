"""Funds whose variance is random: the model, its paths, its option prices and its fit."""
