"""Argument parsing and file handling, one module a command."""
