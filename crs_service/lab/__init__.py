"""Repeated experiments that compare strategies."""
