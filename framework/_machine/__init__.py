"""Cores, memory, other processes, compiled loops and progress bars."""
