from typing import Any

# The two submodules hold the same names, for float64 and complex128:
#   reverse(layout, data) -> (layout, data)
#   SiteOperator(w)
#   bundle(compiled operators, center, adjoint) -> (sites of both arms, one centre site per operator)
#   Environment(leg): .grow(w, bra_layout, bra, ket_layout, ket, isometric)
#   LocalOperator(left, w, right, bra_layout, ket_layout): .apply(x), .lanczos(...), .flops,
#       .single_rounding()
#   DensityMatrix(leg, site): .add_states(...), .add_channels(...), .truncate(cutoff, max_bond)
real: Any
complex: Any

def fuse(a: int, b: int, /) -> int: ...
def negate(a: int, /) -> int: ...
def set_threads(count: int, /) -> int: ...
def ritz_pairs(alpha: Any, beta: Any, size: int, /) -> tuple[Any, Any] | None: ...
def instruction_sets() -> list[str]: ...
def set_instructions(name: str, /) -> str: ...

class Leg:
    charges: list[int]
    dims: list[int]
    dim: int
    def __init__(self, charges: list[int], dims: list[int], /) -> None: ...
    def reversed(self) -> Leg: ...

class Layout:
    left: Leg
    right: Leg
    site: list[int]
    size: int
    def __init__(self, left: Leg, site: list[int], right: Leg, /) -> None: ...
    def blocks(self) -> list[tuple[int, int, int, int]]: ...
