"""Block-sparse tensors, MPS, MPO and the compiled kernel."""
