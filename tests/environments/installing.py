"""Installs the package outside the checkout, as users do."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from engines.spark import servers
from support import ROOT

UV = [sys.executable, "-m", "uv"]
PINS = ["--constraint", ROOT / "constraints.txt"]
FOUND = "Block 1 holds 40 of the 40 accounts of the ring"


def run(*command, cwd, **env):
    """What a command prints, with no way to the checkout's package."""
    kept = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    env = kept | {"UV_PYTHON_DOWNLOADS": "never", "SPARK_LOCAL_IP": "127.0.0.1"} | env
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, done.stdout[-10000:] + done.stderr[-4000:]
    return done.stdout


class Environment:
    def __init__(self, folder, python=sys.executable):
        self.folder, self.python = folder, folder / "venv/bin/python"
        run(*UV, "venv", "--python", python, "venv", cwd=folder)
        (folder / "spark-defaults.conf").write_text("".join(f"{k} {v}\n" for k, v in servers.SETTINGS.items()))

    def install(self, *arguments, **env):
        run(*UV, "pip", "install", "--python", self.python, *arguments, cwd=self.folder, **env)

    def run(self, program, *arguments, **env):
        path = f"{self.python.parent}{os.pathsep}{os.environ['PATH']}"
        return run(self.python.with_name(program), *arguments, cwd=self.folder, PATH=path, **env)

    def versions(self):
        listed = run(*UV, "pip", "list", "--python", self.python, "--format", "json", cwd=self.folder)
        return {package["name"]: package["version"] for package in json.loads(listed)}

    def kernels(self):
        return sorted(path.name.split(".")[0] for path in self.folder.glob("venv/lib/*/*/dcube_spark/**/*.so"))

    def demo(self, *options):
        """The engine that ran the demo, and its result."""
        assert FOUND in self.run("dcube", "demo", *options, SPARK_CONF_DIR=str(self.folder))
        out = self.folder / "dcube-demo"
        return json.loads((out / "run.json").read_text())["engine"], (out / "result.json").read_text()


def copy_of_the_tree(folder):
    """A Git repository of the working tree, without what it ignores."""
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], ["commit", "--message", "Copy"]):
        run(*git, *command, cwd=folder)
    return folder


def sources(repository, pattern="*"):
    paths = (repository / "dcube_spark").rglob(pattern)
    return {path.relative_to(repository).as_posix() for path in paths if path.is_file() and path.suffix != ".pyc"}


def demo_without_spark(address, repository, folder):
    """Install from an address, check that the package is whole, and give the demo's result."""
    environment = Environment(folder)
    environment.install(*PINS, f"dcube-spark @ {address}")
    assert "pyspark" not in environment.versions()
    assert environment.kernels() == sorted(Path(name).stem for name in sources(repository, "*.c"))
    engine, alone = environment.demo()
    assert engine == "local"

    # Imports are lazy, so the demo alone would not show a dependency that is not declared.
    modules = [name[:-3].replace("/", ".").removesuffix(".__init__") for name in sources(repository, "*.py")]
    modules = [name for name in modules if not re.search(r"\.(engines\.spark|ml|__main__|tables\.iceberg)\b", name)]
    environment.run("python", "-c", f"import {', '.join(modules)}")
    return alone
