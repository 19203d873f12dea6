"""The layouts of the files that users read and write."""
