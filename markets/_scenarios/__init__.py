"""Scenarios as data: a market of supplied paths, their export, and their test."""
