"""The methods, each in a folder that knows of no other."""
