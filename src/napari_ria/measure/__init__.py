"""Measuring a result: scores, the detection limit, tables and reports."""
