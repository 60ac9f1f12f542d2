"""What has been released keeps working: the public names, their signatures and the command's options."""

import inspect
import re
from pathlib import Path

import click
import xarray as xr

import xgeostat as xg
from xgeostat.cli import main

ROOT = Path(__file__).parents[1]
PART = xg.Exponential(1, 1)
# Each argument that a constructor requires, by name.
ARGUMENTS = {"space": PART, "time": PART, "joint": PART, "variables": ["a"], "components": [(PART, [[1]])]}
ARGUMENTS |= {"model": PART, "axes": {"a": 1}, "by": "time.month", "models": {1: PART}}
SHAPES = ("scale", "smoothness", "exponent", "axes")


def parameters(name, function):
    """One line for each parameter, so that a new one only adds a line."""
    yield name
    for at, one in enumerate(one for one in inspect.signature(function).parameters.values() if one.name != "self"):
        place = f"#{at} " if one.kind is one.POSITIONAL_OR_KEYWORD else "**" * (one.kind is one.VAR_KEYWORD)
        yield f"{name}({place}{one.name}{'' if one.default is one.empty else f'={one.default!r}'})"


def members(name, value, known=()):
    for member in sorted({member for member in dir(value) if not member.startswith("_")} - set(known)):
        if inspect.isroutine(getattr(type(value), member, None)):
            yield from parameters(f"{name}.{member}", getattr(value, member))
        else:
            yield f"{name}.{member}"


def instance(kind):
    taken = inspect.signature(kind).parameters
    required = [name for name, one in taken.items() if one.default is one.empty or name in SHAPES]
    return kind(**{name: ARGUMENTS.get(name, 1) for name in required})


def interface():
    yield from members("geostat", xr.Dataset().geostat)
    yield from members("Model", PART + xg.Nugget(1))
    yield from members("Model.report", xg.datasets.meuse().zinc.geostat.variogram().geostat.fit_variogram().report)
    for name in xg.datasets.__all__:
        yield from parameters(f"xg.datasets.{name}", getattr(xg.datasets, name))
    for name in xg.__all__:
        value = getattr(xg, name)
        if not callable(value) or value is xg.Model or (inspect.isclass(value) and issubclass(value, Exception)):
            yield f"xg.{name}"
            continue
        yield from parameters(f"xg.{name}", value)
        if inspect.isclass(value):
            overridden = {"variogram", "covariance"} if value in (xg.Separable, xg.Coregionalization) else set()
            yield from members(f"xg.{name}", instance(value), set(dir(xg.Model)) - overridden)
    for name, command in main.commands.items():
        for one in command.params:
            for spelling in one.opts if isinstance(one, click.Option) else [one.name.upper()]:
                yield f"xgeostat {name} {spelling}"


def test_the_interface_is_the_pinned_one():
    pinned, found = set((ROOT / "tests" / "interface.txt").read_text(encoding="utf-8").splitlines()), set(interface())
    assert not pinned - found, "These were released, and must keep working."
    assert not found - pinned, "Make these private, or add them to interface.txt and keep them for ever."


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^::: xgeostat\.(\w+)$", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert set(listed) == set(xg.__all__) - {"__version__"}
