"""The command `lognmps`. doc/batch.md describes it."""

from .startup import main

__all__ = ["main"]
