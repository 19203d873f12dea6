"""`solve` and `forecast`: the choice of method, the record, and the outlook."""
