"""What the releases promised: 0.1.0 (commit 3b4e9fe, format 1) and 0.2.0 (commit 7c414de, format 2).

These tests use the public interface only, except to count sweeps, and their lists only grow.
"""
