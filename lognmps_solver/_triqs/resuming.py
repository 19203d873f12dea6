"""Noticing a checkpoint whose work measured the impurity's state as format versions 1 and 2 did."""

from collections.abc import Mapping
from typing import Any

from .._model.problem import ImpurityProblem
from .._options import checked_options
from .._runtime.checkpoint import stored_signature
from .._runtime.signature import signature
from .keywords import Request
from .measurements import as_first_measured


def changes_to_resume(
    problem: ImpurityProblem, request: Request, keywords: Mapping[str, Any]
) -> dict[str, Any]:
    """The options that must change for the checkpoint to be accepted, if any would do.

    It goes by the signature, since such a checkpoint has the present version once it has been resumed.
    """
    # Those versions lacked the keyword density_matrix, so whoever gives it wants all that it stands for.
    is_implied = keywords.get("density_matrix") is None and request.options.get("density_matrix")
    if not is_implied or keywords.get("checkpoint") is None:
        return {}
    options = checked_options(problem, request.options)
    stored = stored_signature(options.checkpoint) if options.checkpoint else None
    if stored is None or signature(problem, options).matches(stored):
        return {}
    changes = as_first_measured(problem, request.settings, options.observables)
    suits = signature(problem, checked_options(problem, request.options | changes)).matches(stored)
    return changes if suits else {}
