"""Compare a program's outputs between evaluations: one may never come, or change its unit."""

from collections import Counter

from gravitate._base.checks import warn
from gravitate._evaluate.call import Finished
from gravitate._evaluate.program_outputs import NotGiven, Reading

#: An output is taken never to come if the first so many evaluations lack it,
NEVER_GIVEN_AFTER = 15
#: or so many, if the program gives one with a similar name.
_MISSPELT_AFTER = 3


class OutputChecks:
    def __init__(self) -> None:
        self._evaluations = 0
        self._misses: Counter[str] = Counter()
        self._units: dict[str, list[str]] = {}

    def note(self, report: Finished, budget: int) -> str | None:
        """Count what these evaluations lack. Return the reason to give up, if there is one."""
        for outputs in filter(None, report.outputs or ()):
            self._evaluations += 1
            for name, value in outputs.items():
                if isinstance(value, Reading) and value == value:
                    self._note_unit(name, value.unit)
                elif isinstance(value, NotGiven) and (
                    reason := self._note_gap(name, value, budget)
                ):
                    return reason
        return None

    def _note_gap(self, name: str, gap: NotGiven, budget: int) -> str | None:
        self._misses[name] += 1
        enough = min(_MISSPELT_AFTER if gap.is_misspelt else NEVER_GIVEN_AFTER, budget)
        if self._misses[name] == self._evaluations >= enough:
            return f"None of the first {enough} evaluations gave {name!r}. {gap.reason}"
        if self._misses[name] == 1:
            warn(f"An evaluation did not give {name!r}. Such a point counts as infeasible.")
        return None

    def _note_unit(self, name: str, unit: str) -> None:
        units = self._units.setdefault(name, [unit])
        if len(units) == 1 and unit != units[0]:
            units.append(unit)
            first, second = (repr(each) if each else "no unit" for each in units)
            warn(
                f"The program gave {name!r} with {first}, and then with {second}. Units are not "
                "converted, so make it print the same one each time."
            )
