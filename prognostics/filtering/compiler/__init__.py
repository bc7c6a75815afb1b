"""Turns a law written for NumPy into one loop of machine code, where that is sure to give the same answer."""
