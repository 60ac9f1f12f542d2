import shutil
import tempfile
from pathlib import Path

from tests.stored import MODELS, fitted, results
from xgeostat.cf.results.records import FORMAT_VERSION

folder = Path(__file__).with_name(f"v{FORMAT_VERSION}")
folder.mkdir()  # fails if it exists: what has been released is never rewritten
for name, (result, _) in results().items():
    result.geostat.to_netcdf(folder / f"{name}.nc")
with tempfile.TemporaryDirectory() as scratch:
    results()["map"][0].geostat.to_zarr(Path(scratch, "map.zarr"))
    shutil.make_archive(str(folder / "map.zarr"), "zip", Path(scratch, "map.zarr"))
(folder / "models.jsonl").write_text("".join(model.to_json() + "\n" for model in MODELS))
(folder / "fitted.json").write_text(fitted().to_json() + "\n")
