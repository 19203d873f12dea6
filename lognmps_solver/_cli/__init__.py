"""The command `lognmps`. doc/batch.md describes it."""

from .entry import main

__all__ = ["main"]
