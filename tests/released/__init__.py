"""What commit 3b4e9fe promised. These tests use the public interface only, and their lists only grow."""
