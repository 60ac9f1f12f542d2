"""Running a workload in R's gstat. Only the expression is timed."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import Run


def in_gstat(setup, expression, **tables):
    """Each table of columns becomes a data frame. The expression gives the numbers to compare."""

    def call():
        lines = ["suppressMessages({library(sp); library(gstat)})"]
        with tempfile.TemporaryDirectory() as folder:
            for name, table in tables.items():
                np.array(list(table.values()), float).tofile(Path(folder, name))
                size = len(table) * len(next(iter(table.values())))
                lines.append(
                    f'{name} <- as.data.frame(matrix(readBin("{name}", "double", {size}), ncol = {len(table)}))'
                )
                lines.append(f"names({name}) <- c({', '.join(map(repr, table))})")
            lines += [setup, f'seconds <- system.time(found <- {expression})[["elapsed"]]']
            Path(folder, "run.R").write_text(
                "\n".join([*lines, 'writeBin(c(seconds, as.double(unlist(found))), "out")'])
            )
            subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
            return np.fromfile(Path(folder, "out"))

    return Run(call, lambda out: out[1:], seconds=lambda out: out[0])


def columns(data, *names):
    """The variables of a dataset, spread over its dimensions in the order (time, y, x)."""
    table = data.to_dataframe([dim for dim in ("time", "site", "y", "x") if dim in data.dims]).reset_index()
    return {name: table[name].to_numpy() for name in names}
