"""Reads study files, tables of runs and pilots."""
