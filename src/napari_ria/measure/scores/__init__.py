"""Judging a result, with a reference or without one."""
