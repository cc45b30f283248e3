"""How each paper's tables map onto the experiments of its plan."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Paper:
    citation: str
    #: Our label for the method that it proposes.
    subject: str
    #: The runs behind each published figure.
    runs: int
    #: Each published table's suite, and the experiments that measure it.
    tables: dict[str, tuple[str, list[str]]]
    #: The tables that hold objective values, not errors.
    of_values: tuple[str, ...] = ()
    #: Our labels for a published algorithm, where they are not its name in lower case.
    labels: dict[str, list[str]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def labels_of(self, algorithm: str) -> list[str]:
        return self.labels.get(algorithm, [algorithm.lower()])


def _all(tables: str, suite: str, *experiments: str) -> dict[str, tuple[str, list[str]]]:
    return {table: (suite, list(experiments)) for table in tables.split()}


PAPERS = {
    "gu2013": Paper(
        "Gu and Pan (2013), Modified gravitational search algorithm with particle memory ability "
        "and its application",
        "mgsa",
        30,
        _all("4 5 6", "gu2013", ""),
        of_values=("4", "5", "6"),
        labels={"SGSA": ["gsa"]},
    ),
    "sun2016": Paper(
        "Sun et al. (2016), Locally informed gravitational search algorithm",
        "ligsa",
        30,
        _all("2 3 4 5 6", "cec2014", "Accuracy") | _all("8", "cec2014", "Speed"),
        labels={"LIGSA": ["ligsa", "ligsa(masses=population)"]},
        notes=(
            "LIGSA appears in two readings: ligsa has masses within each neighbourhood, and "
            "ligsa(masses=population) is the rule as printed.",
        ),
    ),
    "bansal2018": Paper(
        "Bansal, Joshi and Nagar (2018), Fitness varying gravitational constant in GSA",
        "fvggsa",
        30,
        _all("4", "bansal2018", "Test bed 1")
        | _all("6 7", "bansal2018-shifted", "Test bed 2", "Test bed 2, 500 iterations, clipped"),
        of_values=("6", "7"),
        labels={f"CGSA{number}": [f"cgsa(map={number})"] for number in range(1, 11)},
        notes=(
            "The paper does not give the shift of f17 and f18, so ours is seeded. Its f19 is taken "
            "with whole numbers of teeth, and f16 with the threshold 1e-6 that its errors imply.",
        ),
    ),
    "zhang2018": Paper(
        "Zhang et al. (2018), A dynamic neighborhood learning-based gravitational search algorithm",
        "dnlgsa",
        30,
        _all("II III IV V", "zhang2018", "Test suite 1")
        | _all("VI", "zhang2018-cec", "Test suite 2")
        | _all("VIII", "zhang2018", "Scalability"),
        notes=(
            "Test suite 2 is CEC 2015 in its earlier revision, which the paper's errors on f113 "
            "imply. The paper shows its sweeps of k and gm only as figures, so they have no "
            "verdicts.",
            "In Table IX, dsa and cs are as in their authors' programs, and dsa(factor=3) and "
            "cs(alpha=1) as this paper prints them. CMA-ES is pycma, which restarts.",
        ),
    ),
    "giladi2020": Paper(
        "Giladi and Sintov (2020), Manifold learning for efficient gravitational search algorithm",
        "csgsa",
        30,
        _all(
            "7 8 9 10 11 12",
            "giladi2020",
            "CSGSA, 1,000 iterations",
            "The others, 1,000 iterations",
        ),
        of_values=("7", "8", "9", "10", "11", "12"),
        labels={"CSGSA": ["csgsa", "csgsa(kernel=wide)"], "PSO": ["pso", "damped pso"]},
        notes=(
            "CSGSA evaluates 2N points an iteration, so at equal iterations it has twice the "
            "budget of the others. The damped PSO is a common form, not the paper's.",
            "The paper names the rank-sum test, and many of its p-values are 1.734e-6, the least "
            "that the signed-rank test gives for 30 pairs. Tables 7 to 12 here have both tests.",
        ),
    ),
}
