"""Pieces that several problems share."""
