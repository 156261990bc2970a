"""Hosts on one machine. Each has its own network, files, processes and name, and a cable to one bridge.

The namespaces have no names and the files are in memory, so the kernel frees it all when this process ends, even by a
kill. The bridge has a namespace of its own too, and no host has a route beyond it.
"""

import contextlib
import os
import shutil
import signal
import subprocess
from pathlib import Path

import psutil

from engines.spark import servers

# What every host has of this machine, read-only.
SYSTEM = ["/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc", "/sys"]
# These addresses are set aside for examples.
SUBNET = "192.0.2"


class Host:
    def __init__(self, name, logs, shown, hidden, env):
        """`shown` gives the path on this machine for each path on the host. The `hidden` folders are empty there."""
        self.name, self._logs, self._env = name, logs, {key: str(value) for key, value in env.items()}
        options = [f"--unshare-{kind}" for kind in ("net", "pid", "uts", "ipc")]
        options += ["--die-with-parent", "--hostname", name, "--proc", "/proc", "--dev", "/dev", "--tmpfs", "/tmp"]
        options += [word for path in SYSTEM for word in ("--ro-bind-try", path, path)]
        options += [word for there, here in shown.items() for word in ("--ro-bind", here, there)]
        # The checkout, say, may lie inside a folder that is shown.
        covered = (path for path in hidden if any(Path(path).is_relative_to(top) for top in [*SYSTEM, *shown]))
        options += [word for path in covered if Path(path).exists() for word in ("--tmpfs", path)]
        command = ["bwrap", *map(str, options), "sh", "-c", "echo up; exec cat"]
        self._keeper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        assert self._keeper.stdout.readline() == "up\n", "bwrap could not make the namespaces"
        self.pid = psutil.Process(self._keeper.pid).children()[0].pid

    def path(self, path):
        """The way from this machine to a file of the host."""
        return Path(f"/proc/{self.pid}/root{path}")

    def _inside(self, command):
        enter = [shutil.which("nsenter"), f"--target={self.pid}", "--mount", "--net", "--pid", "--uts", "--ipc"]
        return [*enter, "env", "--chdir=/tmp", *map(str, command)]

    def run(self, *command):
        """What a command prints, which must succeed."""
        done = subprocess.run(self._inside(command), env=self._env, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, f"on {self.name}: {done.stderr[-2000:]}"
        return done.stdout

    def running(self, *command, log=None):
        return servers.running(self._inside(command), log or self._logs / f"{self.name}.log", self._env)

    def listens(self, port):
        tables = Path(f"/proc/{self.pid}/net").glob("tcp*")
        sockets = (line.split() for table in tables for line in table.read_text().splitlines())
        return any(own[1].endswith(f":{port:04X}") and own[3] == "0A" for own in sockets)

    def ip(self, *commands):
        """Runs commands of ip(8) in the host's network, with this machine's ids of processes."""
        batch = ["nsenter", f"--target={self.pid}", "--net", "ip", "-batch", "-"]
        subprocess.run(batch, input="\n".join(commands), text=True, check=True)

    def kill(self):
        """The kernel kills every process of the host along with its first."""
        if self._keeper.poll() is None:
            os.kill(self.pid, signal.SIGKILL)
            self._keeper.communicate()


class Network(contextlib.ExitStack):
    """Use it in a `with` statement, which kills all its hosts."""

    def __init__(self, folder, names):
        super().__init__()
        self._folder, self._numbers = folder, {name: number for number, name in enumerate(names, 1)}
        self.hosts = {}
        known = ["127.0.0.1 localhost", *(f"{self.address(name)} {name}" for name in names)]
        # Names are looked up only in that list.
        for file, lines in {"hosts": known, "nsswitch.conf": ["hosts: files"]}.items():
            (folder / file).write_text("".join(f"{line}\n" for line in lines))
        self._switch = Host("switch", folder, {}, [], {})
        self.callback(self._switch.kill)
        self._switch.ip("link add name bridge type bridge", "link set dev bridge up")

    def __exit__(self, *details):
        for host in self.hosts.values():
            host.kill()
        return super().__exit__(*details)

    def address(self, name):
        return f"{SUBNET}.{self._numbers[name]}"

    def boot(self, name, shown, hidden, env):
        """Starts a host, or one that was killed."""
        shown = shown | {f"/etc/{file}": self._folder / file for file in ("hosts", "nsswitch.conf")}
        self.hosts[name] = host = Host(name, self._folder, shown, hidden, env)
        # The kernel may not yet have removed the cable of a host that was killed, so each has a new name.
        port, card = _port(host), f"02:00:00:00:00:{self._numbers[name]:02x}"
        self._switch.ip(
            f"link add name {port} type veth peer name eth0 address {card} netns {host.pid}",
            f"link set dev {port} master bridge up",
        )
        host.ip(f"address add {self.address(name)}/24 dev eth0", "link set dev eth0 up")
        return host

    @contextlib.contextmanager
    def cut(self, *names):
        """The bridge silently drops what these hosts send each other. Both still reach the rest."""

        def isolate(state):
            ports = (_port(self.hosts[name]) for name in names)
            self._switch.ip(*(f"link set dev {port} type bridge_slave isolated {state}" for port in ports))

        isolate("on")
        try:
            yield
        finally:
            isolate("off")


def _port(host):
    return f"to{host.pid}"
