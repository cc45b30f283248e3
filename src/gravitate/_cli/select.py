"""`gravitate select`"""

import secrets
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gravitate._cli.shared import Json, Seed, Workers, check_outputs, print_json, reader_may_leave


def select(
    file: Annotated[
        Path, Argument(help="A table: CSV, TSV, xlsx, ARFF, LIBSVM or .mat, compressed or not.")
    ],
    target: Annotated[
        str | None, Option(help="The column to predict, by name or number; the last.")
    ] = None,
    drop: Annotated[list[str] | None, Option(help="A column that is no feature.")] = None,
    keep: Annotated[
        list[str] | None, Option(help="A column that is a feature, though it looks like none.")
    ] = None,
    groups: Annotated[
        str | None, Option(help="A column of subjects, whose rows stay in one fold.")
    ] = None,
    scoring: Annotated[
        str | None, Option(help="One of scikit-learn's scores; balanced_accuracy, or r2.")
    ] = None,
    sample: Annotated[int, Option(min=20, help="The most rows that a search sees.")] = 1000,
    max_evals: Annotated[int, Option(min=1, help="The candidates in each search.")] = 400,
    max_features: Annotated[
        int | None, Option(min=1, help="The most features to keep; half of them.")
    ] = None,
    method: Annotated[str, Option(help="A name from `gravitate list`.")] = "mgsa",
    folds: Annotated[int, Option(min=2, help="The outer folds, which measure the score.")] = 5,
    seed: Seed = None,
    out: Annotated[Path | None, Option(help="Write the kept columns and the target here.")] = None,
    workers: Workers = None,
    header: Annotated[bool | None, Option(help="Whether there is a header; detected.")] = None,
    delimiter: Annotated[
        str | None, Option(help="tab, semicolon, comma, bar or space; detected.")
    ] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, . or ,; detected.")] = None,
    encoding: Annotated[str | None, Option(help="Such as cp1250; detected.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook that has several.")] = None,
    as_json: Json = False,
) -> None:
    """Choose the features of a table, and tune an SVM on them, with an honest score."""
    from gravitate._base.checks import require, whole

    require("sklearn", "sklearn")
    from gravitate import methods
    from gravitate._api.progress import progress_bar
    from gravitate._evaluate.workers import worker_count
    from gravitate._files.tables.dataset import read_dataset
    from gravitate._files.tables.writing import check_format, write_table
    from gravitate.sklearn import GravitySVC, GravitySVR
    from gravitate.sklearn._nested import (
        SCREENED,
        WIDE,
        Task,
        encode_target,
        held_out_scores,
        is_of_regression,
        nested_fits,
    )

    if isinstance(methods.get(method), methods.BGSA):
        raise ValueError("bgsa takes only variables with two values, and C and gamma are real.")
    seed = secrets.randbits(31) if seed is None else whole("--seed", seed, least=0)
    if out:
        check_outputs(out, inputs=[file])
        check_format(out)
    data = read_dataset(
        file,
        target,
        folds=folds,
        drop=drop or (),
        keep=keep or (),
        groups=groups,
        regression=is_of_regression(scoring),
        header=header,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        sheet=sheet,
    )
    y, notices = encode_target(data.y, scoring)
    rows, names, is_regression = len(y), data.names, y.dtype.kind == "f"
    if rows < 2 * folds:
        raise ValueError(f"{file} has {rows} rows, too few for {folds} folds: lower --folds.")
    if out:
        check_format(out, rows)
    if len(names) > WIDE:
        notices.append(f"Each search sees the {SCREENED} features that its own rows rank best.")
    if rows > sample:
        notices.append(
            f"Each search, and the plain SVM, sees a sample of {sample:,} of the {rows:,} rows; "
            "--sample changes that."
        )
    print(data.how, *data.notices, *notices, sep="\n", file=sys.stderr)
    settings: dict[str, Any] = {"max_evals": max_evals, "max_features": max_features or 0.5}
    settings |= {"random_state": seed % 2**32, "scoring": scoring}
    if not is_regression:
        settings["scoring"] = scoring or "balanced_accuracy"
        settings["class_weight"] = None if scoring == "accuracy" else "balanced"
    model = (GravitySVR if is_regression else GravitySVC)(method, **settings)
    task = Task(model, data.X, data.categorical, y, data.groups, sample, seed % 2**32)
    # Starting workers costs more than a small search.
    count = worker_count(workers if workers is not None else -1 if max_evals * rows > 20_000 else 1)
    with progress_bar("Selecting", sys.stderr.isatty()) as show:
        final, outer = nested_fits(task, folds, min(count, folds + 1), show)
    times = Counter(index for fit in outer for index in fit.features)
    result = {
        "rows": rows,
        "columns": len(names),
        "target": data.target.name,
        "features": [names[index] for index in final.features],
        "times_kept": {name: times[index] for index, name in enumerate(names)},
        "C": final.C,
        "gamma": final.gamma,
        **held_out_scores(outer, y, scoring),
        "folds": len(outer),
        "seed": seed,
    }
    with reader_may_leave():
        if as_json:
            print_json(result)
        else:
            _print_features(result)
            _print_scores(result, len(set(data.y)))
    if out:
        write_table([data.features[i] for i in final.features], data.target, not is_regression, out)


def _print_features(result: dict[str, Any]) -> None:
    kept, times, folds = result["features"], result["times_kept"], result["folds"]
    often = [name for name in times if times[name] > folds / 2 and name not in kept]
    width = max(map(len, kept + often))
    for title, names in (
        (f"Kept {len(kept)} of {result['columns']} features; outer folds that kept each:", kept),
        ("Not kept, although most outer folds did:", often),
    ):
        if names:
            print(title)
            for name in sorted(names, key=times.get, reverse=True):
                print(f"  {name:{width}}  {times[name]}/{folds}")
    print(f"C = {result['C']:.4g} and gamma = {result['gamma']:.4g}, on standardised features")


def _print_scores(result: dict[str, Any], classes: int) -> None:
    print(
        f"On held-out rows ({result['folds']}-fold nested cross-validation, seed {result['seed']}):"
    )
    names = ["", "selection and tuned SVM"]
    if "r2" in result:
        names += ["plain SVR on all features"]
        columns = [["R^2", f"{result['r2']:.3f}", f"{result['plain_svr_r2']:.3f}"]]
    else:
        names += ["plain SVC on all features", "always the largest class"]
        balanced = result["balanced_accuracy"], result["plain_svc_balanced_accuracy"], 1 / classes
        plain = result["accuracy"], result["plain_svc_accuracy"], result["majority_share"]
        columns = [
            [title, *(f"{share:.1%}" for share in shares)]
            for title, shares in (("balanced accuracy", balanced), ("accuracy", plain))
        ]
    if "scoring" in result:
        columns.append(
            [result["scoring"], f"{result['score']:.4g}", f"{result['plain_score']:.4g}"]
        )
    for row, name in enumerate(names):
        cells = ("".join(column[row : row + 1]).rjust(max(map(len, column))) for column in columns)
        line = f"  {name:27}{'  '.join(cells)}".rstrip()
        if row == 1 and (shares := result["fold_accuracies"]) and "scoring" not in result:
            line += f"  (folds {min(shares):.1%} to {max(shares):.1%})"
        print(line)
