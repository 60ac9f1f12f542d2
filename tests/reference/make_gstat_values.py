"""Rewrite gstat.json. Needs R with gstat, sf, FNN and jsonlite: python -m tests.reference.make_gstat_values"""

import json
import subprocess
import tempfile
from pathlib import Path

from tests.reference import cases, joint_cases

HERE = Path(__file__).parent
GROUPS = dict.fromkeys(["KRIGING", "VARIOGRAMS", "FITS", "BLOCKS", "POLYGONS", "VALIDATIONS"], cases) | dict.fromkeys(
    ["COKRIGING", "CROSS_VARIOGRAMS", "CROSS_FITS", "TIME_KRIGING", "TIME_VARIOGRAMS", "TIME_FITS"], joint_cases
)


def main():
    lines = [(HERE / name).read_text() for name in ("gstat.R", "joint.R")]
    for group, module in GROUPS.items():
        for name, (data, _, arguments) in getattr(module, group).items():
            lines.append(f'data <- read_points("{data}.csv"); targets <- read_points("{data}_targets.csv")')
            lines.append(f'values[["{group}: {name}"]] <- {group}({arguments})')
    lines.append('values$version <- packageDescription("gstat")$Version')
    lines.append('jsonlite::write_json(values, "values.json", digits = I(12), na = "null")')
    with tempfile.TemporaryDirectory() as folder:
        for name, load in (cases.DATA | joint_cases.DATA).items():
            for suffix, part in zip(["", "_targets"], load(), strict=True):
                joint_cases.as_table(part).to_csv(Path(folder, f"{name}{suffix}.csv"), index=False)
        Path(folder, "run.R").write_text("\n".join(lines))
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)
        values = json.loads(Path(folder, "values.json").read_text())
    entries = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in values.items())
    (HERE / "gstat.json").write_text(f"{{\n{entries}\n}}\n")


if __name__ == "__main__":
    main()
