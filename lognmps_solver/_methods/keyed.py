"""Tasks without sampling, which the checkpoint keeps under their setting."""

from collections.abc import Callable

from .._measure.averages import Averages
from .._measure.potentials import misfit_potentials
from .._measure.prepared import Prepared
from .._measure.setting import Setting
from .._runtime.progress import Progress
from .._runtime.tasks import Task


def keyed_task(
    prepared: Prepared,
    progress: Progress,
    kind: str,
    function: Callable[..., Averages],
    setting: Setting,
) -> Task:
    """For function(workshop, hooks, setting). Its free energy and entropy become those of Δ itself."""

    def finish(averages: Averages) -> Averages:
        (bath, (order, basis), _), effort = setting, averages.effort
        vector, dyson = averages.vector, prepared.dyson
        if bath.error and vector.shape == dyson.layout.zeros().shape:
            lacking = misfit_potentials(dyson, bath, vector, prepared.quantities.betas)
            dyson.layout.view(vector, "potentials")[:] += lacking
        model = f"{bath.n_modes} bath modes in the order {order} and the {basis} basis"
        progress.say(f"{kind}, {model}, bond {effort.bond}: {effort.seconds:.1f} s", 2)
        return averages

    return Task(function, (setting,), setting.key(kind), finish, length=setting.stepping.max_bond)
