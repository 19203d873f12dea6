"""`solve`: picks the method, meets the tolerance, and returns a `Result`."""
