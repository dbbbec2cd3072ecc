"""Compiled pieces that several strategies share."""
