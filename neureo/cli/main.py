"""The `neureo` command. Commands import the library inside their bodies, so that `--help` answers at once."""

import io
import logging
import os
import signal
import sys
from typing import Annotated, NoReturn

import typer
from tqdm import tqdm

import neureo
from neureo.cli import (
    align,
    analyze,
    annotate,
    benchmark,
    explain,
    export,
    lattice,
    learn,
    lm,
    preorder,
    rewrite,
    run,
    score,
    serve,
    train,
    translate,
    waw,
)
from neureo.core.console import logger
from neureo.core.errors import NeureoError

app = typer.Typer(
    help="Word reordering for machine translation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run.run)
app.command()(train.train)
app.command()(translate.translate)
app.command()(learn.learn)
app.command()(serve.serve)
app.command()(export.export)
app.command()(preorder.preorder)
app.command()(lattice.lattice)
app.command()(rewrite.rewrite)
app.command()(align.align)
app.command()(annotate.annotate)
app.command()(score.score)
app.command()(explain.explain)
app.command()(benchmark.benchmark)
app.add_typer(waw.app, name="waw")
app.add_typer(lm.app, name="lm")
app.add_typer(analyze.app, name="analyze")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"neureo {neureo.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


class _AboveProgressBars(logging.Handler):
    """Prints log messages without breaking a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        write = tqdm.write if sys.stderr.isatty() else print
        write(record.getMessage(), file=sys.stderr)


class _Terminated(SystemExit):
    """SIGTERM as an exception, so that work is cleaned up on the way out, as it is after Ctrl-C."""


def _terminate(number: int, _frame: object) -> NoReturn:
    raise _Terminated(128 + number)


def _heed_signals(unraisable: "sys.UnraisableHookArgs") -> None:
    """Exit on a signal that arrives in a finaliser or a callback from compiled code, which Python would swallow."""
    if unraisable.exc_type in (KeyboardInterrupt, _Terminated):
        os._exit(130 if unraisable.exc_type is KeyboardInterrupt else 143)
    sys.__unraisablehook__(unraisable)


def main() -> None:
    """Run a command, and turn a user's error into one line and exit status 2."""
    sys.unraisablehook = _heed_signals
    signal.signal(signal.SIGTERM, _terminate)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # whatever the locale
    logger.addHandler(_AboveProgressBars())
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        try:
            app(prog_name="neureo")
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        # Python would flush the closed pipe again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except KeyboardInterrupt:
        sys.exit(130)
    except (NeureoError, OSError, MemoryError) as error:
        message = (
            f"out of memory ({error}). Allow more, or use smaller data." if isinstance(error, MemoryError) else error
        )
        print(f"neureo: error: {message}", file=sys.stderr)
        sys.exit(2)
