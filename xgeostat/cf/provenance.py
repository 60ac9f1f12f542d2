"""Which files data came from."""

import xarray as xr


def source_files(*datasets: xr.Dataset) -> tuple[str, ...]:
    """The files that these data were opened from, or that the inputs of a result were."""
    encodings = [entry.encoding for dataset in datasets for entry in dataset.variables.values()]
    encodings += [dataset.encoding for dataset in datasets]
    found = [path for encoding in encodings for path in (encoding.get("source"), *encoding.get(INPUT_FILES, ()))]
    return tuple(sorted({path for path in found if isinstance(path, str)}))


#: The encoding key under which a result remembers the files of its inputs.
INPUT_FILES = "geostat_input_files"
