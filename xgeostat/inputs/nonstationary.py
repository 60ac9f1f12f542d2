"""Reading `varying` and `deformation`, which say what a fit lets change from place to place."""

from collections.abc import Mapping

from xgeostat.errors import GeostatError, require_choice
from xgeostat.inputs.options import FitOptions
from xgeostat.methods.fitting.nonstationary.bases import SPACE
from xgeostat.methods.fitting.nonstationary.design import Wanted
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.nonstationary.wrapper import is_wrapped
from xgeostat.models.placement import Source

# An ellipse cannot turn without a ratio, so the two are fitted together.
_PARAMETERS = {
    "sd": "sd",
    "scale": "scale",
    "anisotropy": "anisotropy",
    "azimuth": "anisotropy",
    "ratio": "anisotropy",
    "nugget": "nugget",
}


def read_wanted(options: FitOptions) -> Wanted | None:
    """What is to vary, or None for a stationary fit."""
    if not isinstance(options.varying, Mapping | None):
        raise GeostatError(
            f"varying is {options.varying!r}. Say what varies with what, "
            'as in {"sd": "space", "scale": ["elevation"]}.'
        )
    varying: dict[str, tuple[str, ...]] = {}
    for key, given in (options.varying or {}).items():
        what = _PARAMETERS[require_choice("a key of varying", key, _PARAMETERS)]
        varying[what] = tuple(dict.fromkeys([*varying.get(what, ()), *_read_names(f"varying[{key!r}]", given)]))
    deformation = () if options.deformation is None else _read_names("deformation", options.deformation)
    if deformation and "anisotropy" in varying:
        raise GeostatError("An anisotropy that varies has no meaning in deformed coordinates. Use one of the two.")
    if not isinstance(options.model, Model) or not is_wrapped(options.model):
        return Wanted(varying, deformation) if varying or deformation else None
    if varying or deformation:
        raise GeostatError("The model changes from place to place already. Start from the model inside it instead.")
    return Wanted(given=options.model)


def sources_of(wanted: Wanted) -> tuple[Source, ...]:
    """The variables that the fit needs at the data."""
    if wanted.given is not None:
        return internal.sources(wanted.given)
    names = [name for names in (*wanted.varying.values(), wanted.deformation) for name in names]
    return tuple(Source(name) for name in dict.fromkeys(names) if name != SPACE)


def _read_names(option: str, given: object) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise GeostatError(f'{option} is {given!r}. Give "{SPACE}", or a list of variables such as ["elevation"].')
    return tuple(dict.fromkeys(names))
