"""Private modules that users' pickles name, and where their contents now live."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Pickles name the classes of results, variables and methods. Add a row when one of those moves.
MOVED = {
    "gravitate._checks": "gravitate._base.checks",
    "gravitate._minimize": "gravitate._api.minimize",
    "gravitate._run.fit_result": "gravitate._run.results.fit",
    "gravitate._run.result": "gravitate._run.results.result",
    "gravitate._scipy": "gravitate._api.scipy",
    "gravitate._variables": "gravitate._space.variables",
    "gravitate.methods._alo": "gravitate.methods._baselines.alo",
    "gravitate.methods._pso": "gravitate.methods._baselines.pso",
    "gravitate.methods._cgsa": "gravitate.methods._gravitational.cgsa",
    "gravitate.methods._csgsa": "gravitate.methods._gravitational.csgsa",
    "gravitate.methods._dnlgsa": "gravitate.methods._gravitational.dnlgsa",
    "gravitate.methods._fvggsa": "gravitate.methods._gravitational.fvggsa",
    "gravitate.methods._gsa": "gravitate.methods._gravitational.gsa",
    "gravitate.methods._hybrids": "gravitate.methods._gravitational.hybrids",
    "gravitate.methods._ligsa": "gravitate.methods._gravitational.ligsa",
    "gravitate.methods._mgsa": "gravitate.methods._gravitational.mgsa",
}


class _Forwarder:
    """An import hook, so that nothing is loaded until a pickle asks for it."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def forward_old_paths() -> None:
    sys.meta_path.append(_Forwarder())
