"""A plain install works and starts quickly, and a format whose extra is missing says how to get it."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tvrestore import InputError
from tvrestore.files import check_output, read
from tvrestore.files.table import FORMATS

OPTIONAL = {"astropy", "zarr", "nd2", "pylibCZIrw", "liffile", "pillow_heif", "mrcfile", "dask"}


@pytest.mark.parametrize(
    ("name", "start", "package"),
    [
        ("a.fits", b"SIMPLE  =", "astropy"),
        ("a.ome.zarr/zarr.json", b"{}", "zarr"),
        ("a.nd2", b"\xda\xce\xbe\x0a", "nd2"),
        ("a.czi", b"ZISRAWFILE", "pylibCZIrw"),
        ("a.lif", b"p\0\0\0....*....<\0", "liffile"),
        ("a.heic", b"\0\0\0\x18ftypheic", "pillow-heif"),
        ("a.mrc", bytes(208) + b"MAP ", "mrcfile"),
    ],
)
def test_a_missing_extra_gives_its_install_command(tmp_path, monkeypatch, name, start, package):
    for module in list(sys.modules):
        if module.startswith("tvrestore.files.formats") or module.partition(".")[0] in OPTIONAL:
            monkeypatch.delitem(sys.modules, module)
    for module in OPTIONAL:
        monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(start)
    path = tmp_path / Path(name).parts[0]
    for call in [read, check_output] if package in ("astropy", "zarr", "mrcfile") else [read]:
        with pytest.raises(InputError, match=rf"{path.name}: .*pip install {package}$"):
            call(path)


def test_each_extra_installs_its_package_and_all_has_every_extra():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for extra, package in (entry.extra for entry in FORMATS if entry.extra):
        assert extras[extra][0].startswith(package + ">=")
    assert set(extras["all"][0].removeprefix("tvrestore[")[:-1].split(",")) == set(extras) - {
        "all",
        "bench",
        "dev",
        "napari",
    }


def test_no_codec_loads_before_a_file_needs_it_and_everyday_files_need_no_extra(tmp_path):
    code = f"""
import sys
sys.modules.update(dict.fromkeys({OPTIONAL}))
from tvrestore.files import read, write
assert not {{"PIL", "tifffile", "imagecodecs", "scipy"}} & set(sys.modules)
from tvrestore_cli.main import run
assert not [name for name in sys.modules if name.startswith("tvrestore.files.formats.")]
write("a.png", [[0.0, 1.0], [1.0, 0.0]])
assert run(["blur", "a.png", "-o", "b.ome.tif", "--psf", "box:1"]) == 0
print(read("b.ome.tif").pixels.tolist())
"""
    found = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path)
    assert found.strip().endswith("[[0, 65535], [65535, 0]]")
