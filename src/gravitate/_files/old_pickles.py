"""Open pickles that name private modules which have since moved."""

import re
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Where earlier releases had such classes.
_GONE = re.compile(
    r"gravitate\.(_optimizer|_variables|_base\.(numerics|ranges)|_run\.(fit_result|results)"
    r"|methods\._(alo|auto|base|[a-z]*gsa|hybrids|pso)|sklearn\._(selector|svc|svr)"
    r"|methods\._baselines\.(alo|biogeography|civicioglu|cuckoo|pso)"
    r"|methods\._gravitational\.(cgsa|hybrids|mgsa))(\.\w+)?"
)
#: The public modules, and those of the private classes that a result holds. The estimators come
#: last, as they need scikit-learn.
_HOMES = "", ".methods", "._fit.basis", "._run.result", "._numerics.ranges", ".sklearn"


def _find(name: str) -> object:
    if not name.startswith("__"):
        for home in _HOMES:
            if hasattr(module := import_module(f"gravitate{home}"), name):
                return getattr(module, name)
    raise AttributeError(name)


class _Forwarder:
    """An import hook that comes last. A module that is gone finds each class by name."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if _GONE.fullmatch(name):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _find


def forward_old_paths() -> None:
    sys.meta_path.append(_Forwarder())
