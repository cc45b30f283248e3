"""The `gravitate` command. Each command imports what it needs when it runs, so --help is quick."""

import io
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

import gravitate
from gravitate._api.interrupts import STOP_SIGNALS
from gravitate._cli.config import ConfigurableCommand
from gravitate._cli.listing import list_names
from gravitate._cli.run import run
from gravitate._cli.select import select
from gravitate._cli.study import report, reproduce, study
from gravitate._cli.suggest import suggest

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command(cls=ConfigurableCommand)(run)
app.command(cls=ConfigurableCommand)(suggest)
app.command("list")(list_names)
app.command()(study)
app.command()(report)
app.command()(reproduce)
app.command()(select)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Derivative-free optimisation by gravitational search."""
    if version or context.invoked_subcommand is None:
        print(f"gravitate {gravitate.__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command. Wrong input exits with 2 and one sentence."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name must not cost a finished result.
        sys.stdout.reconfigure(errors="backslashreplace")
    # A scheduler's request to stop, or a closed terminal, gets the same care as Ctrl-C.
    taken = [number for number in STOP_SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: print(f"Warning: {text}", file=sys.stderr)
            sys.exit(_dispatch(arguments))
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        if hasattr(error, "format_message"):  # The parser's own errors.
            message = error.format_message()
        elif isinstance(error, ValueError | TypeError | OSError | ModuleNotFoundError):
            message = str(error)
        else:
            raise
        print(f"Error: {' '.join(message.splitlines())}", file=sys.stderr)
        sys.exit(2)
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _dispatch(arguments: Sequence[str] | None) -> int | None:
    """Typer takes an EOFError for a user who left a prompt. There are no prompts here."""
    try:
        return app(arguments, prog_name="gravitate", standalone_mode=False)
    except typer.Abort as abort:
        error = abort.__cause__ or abort
    raise error
