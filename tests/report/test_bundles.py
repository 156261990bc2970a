"""The report's script and style, as they are read from the package."""

import subprocess
import sys
import zipfile

from dcube_spark.core.fingerprint import package_files
from dcube_spark.report import bundles
from support import ROOT

ASSETS = ROOT / "dcube_spark/report/assets"


def test_every_module_is_in_a_script_and_none_makes_markup_of_text():
    scripts = bundles.script("workbench.js") + bundles.script("blocks.js")
    assert [file.name for file in ASSETS.glob("*.js") if file.read_text("utf-8").split("\n")[0] not in scripts] == []
    banned = "\nimport ", "\nexport ", "innerHTML", "insertAdjacentHTML", "document.write", "</script", "<!--"
    assert [word for word in banned if word in scripts] == []


def test_they_are_read_from_a_zip_whatever_its_line_ends(tmp_path):
    with zipfile.ZipFile(tmp_path / "dcube.zip", "w") as archive:
        for name, content in package_files():
            archive.writestr(name, content.replace(b"\n", b"\r\n"))
    code = (
        "import sys; sys.path.insert(0, 'dcube.zip'); from dcube_spark.report import bundles as b; "
        "assert 'dcube.zip' in b.__file__; "
        "sys.stdout.buffer.write((b.script('workbench.js') + b.style('base.css')).encode())"
    )
    read = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).decode()
    assert read == bundles.script("workbench.js") + bundles.style("base.css")
