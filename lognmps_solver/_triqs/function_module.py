"""A submodule that has the name of its main function."""

import sys


def replace_by_function(name: str) -> None:
    """The function stands in for the module of that name, and gets its public names. So the dotted name leads
    to the function however it is resolved, and imports from the module still work."""
    module = sys.modules[name]
    function = sys.modules[name] = getattr(module, name.rpartition(".")[2])
    vars(function).update(
        {each: getattr(module, each) for each in (*module.__all__, "__all__", "__spec__", "__package__")}
    )
