"""`gravitate list`"""

from dataclasses import fields
from textwrap import fill, indent
from typing import Annotated

from typer import Argument


def list_names(
    name: Annotated[
        str | None, Argument(help="A method, for its settings, or a suite, for its problems.")
    ] = None,
) -> None:
    """List the methods, problems and suites."""
    from gravitate import methods, problems
    from gravitate._base.checks import unknown
    from gravitate.methods._registry import BUILT_IN
    from gravitate.study._peers import PEERS

    if name is None:
        print("Methods")
        for method in BUILT_IN:
            print(f"  {method:8}{str(methods.get(method).__doc__).splitlines()[0]}")
        others = {
            "Peers, for studies": PEERS,
            "Problems": problems.names(),
            "Suites": problems.suites(),
        }
        for title, names in others.items():
            print(f"\n{title}\n{indent(fill(', '.join(names), 96), '  ')}")
    elif name.lower() in BUILT_IN:
        settings = methods.get(name)
        for field in fields(settings):
            print(f"{field.name}={getattr(settings, field.name)}")
    elif name.lower() in problems.suites():
        for problem in map(problems.get, problems.names(name)):
            if problem.front is not None:
                aim = f"{problem.front.shape[1]} objectives"
            elif problem.optimum is None:
                aim = "optimum unknown"
            else:
                aim = f"optimum {problem.optimum:.10g}"
            print(f"{problem.name:32} dim {problem.dim:<3} {aim}")
    else:
        raise ValueError(unknown("method or suite", name, [*BUILT_IN, *problems.suites()]))
