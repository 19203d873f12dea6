"""How a solve runs: ranks, time, signals, memory, progress and checkpoints."""
