"""Graphs of single operations, their derivatives, and the native loops that run them."""
