"""How the command speaks: one line for a mistake or a warning, in the terms of its own options."""

import contextlib
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any, NoReturn

import click
from tqdm import tqdm

from xgeostat._garbage import seldom_collecting
from xgeostat.cli.options import with_local_rescaling
from xgeostat.errors import GeostatError
from xgeostat.text import printable

_OPTIONS = "x|y|z|crs|time|station|time_format|decimal|sheet|neighbors|resolution|size|support|mean|trend|max_lag|bins"
_OPTIONS += "|time_lags|period|parameter|stations|how|weights"
# An argument may end a clause without a value. One of xarray's sel or isel is no option.
_ARGUMENT = re.compile(rf"(?<![\w-])(?<!sel\()(?P<name>{_OPTIONS})=(?P<end>[.,;]?(?: |$))?")


def in_command_terms(message: object) -> str:
    """A message on one line, with options such as `--max-lag` in the place of Python's arguments."""
    text = " ".join(str(message).split())
    text = re.sub(
        r"(?:(?:\w*\.geostat\.)?locate|xg\.open_stations(?=\((?:parameter|stations)=))\(([^()]*)\)",
        lambda call: call[1].replace(",", ""),
        text,
    )
    text = re.sub(
        r"na_values=\[(.*?)\]", lambda values: " ".join(f"--na-value={value}" for value in values[1].split(", ")), text
    )
    text = text.replace("time=False", "--no-time").replace("block_krige", "krige --block")
    return _ARGUMENT.sub(_as_option, text)


def _as_option(argument: re.Match[str]) -> str:
    option = "--" + argument["name"].replace("_", "-")
    if argument["end"] is None:
        return f"{option} "
    return option + argument["end"]


class _WarningLines:
    """Takes the place of `warnings.showwarning`, and shows each text once, whichever threads give it."""

    def __init__(self) -> None:
        self._shown: set[str] = set()
        self._lock = threading.Lock()

    def __call__(self, message: object, *_: object, **__: object) -> None:
        line = f"Warning: {printable(in_command_terms(message))}"
        with self._lock:
            if line in self._shown:
                return
            self._shown.add(line)
        # This takes a progress bar off the line first.
        tqdm.write(line, file=sys.stderr)


class OneLineGroup(click.Group):
    """Commands that end on a mistake with one line and exit code 2, and no traceback."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, with_local_rescaling(args))

    def main(self, *arguments: Any, **options: Any) -> NoReturn:
        with warnings.catch_warnings(), _tidy_termination(), seldom_collecting():
            warnings.showwarning = _WarningLines()
            try:
                options["standalone_mode"] = False
                code: int | None = super().main(*arguments, **options)
            except click.exceptions.NoArgsIsHelpError as request:
                click.echo(request.format_message())
                code = 0
            except click.ClickException as error:
                code = _fail(" ".join(error.format_message().split()))
            except (GeostatError, ImportError, OSError) as error:
                code = _fail(in_command_terms(error))
            except click.Abort:
                code = _fail("Interrupted.", 130)
        sys.exit(code or 0)


@contextlib.contextmanager
def _tidy_termination() -> Iterator[None]:
    """Turn SIGTERM, by which a batch system ends a job, into an exit that removes partial and temporary files."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _fail(message: str, code: int = 2) -> int:
    click.echo(f"Error: {printable(message)}", err=True)
    return code
