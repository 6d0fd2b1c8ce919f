"""Quotes with their trades: the record, which needs NumPy alone, and its reader."""
