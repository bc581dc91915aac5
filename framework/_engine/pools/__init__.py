"""Pools: funds whose members step together."""
