"""How the command speaks: one line for a mistake or a warning, in the terms of its own options."""

import re
import sys
import warnings
from typing import Any, NoReturn

import click

from xgeostat.errors import GeostatError

_OPTIONS = "x|y|z|crs|time|station|time_format|decimal|sheet|neighbors|resolution|size|support|mean|trend|max_lag|bins"
_OPTIONS += "|time_lags|period"


def in_command_terms(message: object) -> str:
    text = " ".join(str(message).split())
    text = re.sub(r"(?:\w*\.geostat\.)?locate\(([^()]*)\)", lambda call: call[1].replace(",", ""), text)
    text = re.sub(
        r"na_values=\[(.*?)\]", lambda values: " ".join(f"--na-value={value}" for value in values[1].split(", ")), text
    )
    text = text.replace("time=False", "--no-time").replace("block_krige", "krige --block")
    return re.sub(rf"(?<![\w-])({_OPTIONS})=", lambda option: f"--{option[1].replace('_', '-')} ", text)


class OneLineGroup(click.Group):
    def main(self, *arguments: Any, **options: Any) -> NoReturn:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {in_command_terms(message)}", err=True
            )
            try:
                options["standalone_mode"] = False
                code: Any = super().main(*arguments, **options)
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


def _fail(message: str, code: int = 2) -> int:
    click.echo(f"Error: {message}", err=True)
    return code
