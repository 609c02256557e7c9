"""Start a private Ray or join a cluster, and make a worker ready for this process's environments."""

import importlib
import logging
import os
import re
import secrets
import signal
import site
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lem_gym.errors import InputError
from lem_gym.training.policies import import_attribute
from lem_gym.version import __version__

CONNECT_SECONDS = 10
"""For the cluster's port to answer."""
JOIN_SECONDS = 60
"""For the whole attempt to join."""
HOME_VARIABLES = ("HOME", "USERPROFILE")
"""Where Python looks for the home folder: on Windows, only in the second."""
ADDRESS = re.compile(r"(?P<host>[\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>\d{1,5})")
NOTICES = {
    "ray._common.deprecation": "RLModule(config=",
    "ray.rllib.algorithms.algorithm_config": "on the new API stack!",
    "ray.rllib.env.env_runner_group": "Failed to stop workers!",  # as one has died, which we report
}

# Ray retries for many minutes, or ends the process, where it can't join. So a process of its own tries first.
TRIAL_JOIN = """
import socket, sys
address, seconds = sys.argv[1:]
if address != "auto":
    host, _, port = address.rpartition(":")
    socket.create_connection((host.strip("[]"), int(port)), float(seconds)).close()
import ray
ray.init(address)
ray.shutdown()
"""


@dataclass(frozen=True)
class WorkerSetup:
    """What another process needs to know the same ids, policies and files as this one."""

    imports: tuple[str, ...] = ()
    folder: Path = field(default_factory=Path.cwd)
    """Where relative paths start."""
    import_folder: Path = field(default_factory=Path.cwd)
    version: str = __version__

    def apply(self) -> None:
        if self.version != __version__:
            raise InputError(
                f"This worker has lem-gym {__version__}, and the job was started with {self.version}. "
                "Install the same version on every node."
            )
        if str(self.import_folder) not in sys.path:
            sys.path.append(str(self.import_folder))
        if self.folder.is_dir():  # a node need not share our disk
            os.chdir(self.folder)
        for module in self.imports:
            import_attribute(module)


def check_address(address: str) -> None:
    found = ADDRESS.fullmatch(address)
    if address != "auto" and not (found and 0 < int(found["port"]) < 2**16):
        raise InputError(
            f"A cluster's address is HOST:PORT, as `ray start --head` prints it, or auto; not {address!r}."
        )


@contextmanager
def ray_session(address: str | None, cpus: int) -> Iterator[Any]:
    """The `ray` module, connected to the cluster at `address` or to a new local Ray with `cpus` processors.

    A connection that the caller has already made is used, and left open.
    """
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        if address is not None:
            raise InputError("This process is already connected to Ray. Give no address, to use that Ray.")
        yield sys.modules["ray"]
        return
    on_stop = signal.getsignal(signal.SIGTERM)
    with tempfile.TemporaryDirectory(prefix="lem-gym-ray-") as home:
        try:
            if address is None:
                _start_local(cpus, Path(home))
            else:
                _join(address)
            with suppress(ValueError, TypeError):  # off the main thread, Ray has left it alone
                signal.signal(signal.SIGTERM, on_stop)  # Ray's handler would end the process unsaved
            # Ray prints its workers' output and its own notes, which must not mix with results.
            with redirect_stdout(sys.stderr):
                yield sys.modules["ray"]
        finally:
            if "ray" in sys.modules:
                sys.modules["ray"].shutdown()
                _reread_ray_variables()


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set variables for a while, so that the processes started meanwhile inherit them."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def hush_notices() -> None:
    """Drop those of RLlib's notices that a user can do nothing about."""
    for name in NOTICES:
        logging.getLogger(name).addFilter(_is_not_a_notice)


def _is_not_a_notice(record: logging.LogRecord) -> bool:
    return NOTICES[record.name] not in record.getMessage()


def _start_local(cpus: int, home: Path) -> None:
    """Left alone, Ray asks cloud metadata services where it runs, and finds its address by a public one.

    It skips the first if its home folder names a provider, and the second if clusters are switched off.
    """
    real_home = Path.home()
    (home / "ray_bootstrap_config.yaml").write_text("provider:\n  type: local\n")
    quiet = {
        **dict.fromkeys(HOME_VARIABLES, str(home)),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }
    with environment(quiet | _token_variable(real_home)):
        import ray

        _reread_ray_variables()
        ray.init(
            address="local",
            num_cpus=cpus,
            num_gpus=0,
            include_dashboard=False,
            _node_ip_address="127.0.0.1",
            runtime_env={"env_vars": dict.fromkeys(HOME_VARIABLES, str(real_home))},
            logging_level="error",
        )


def _token_variable(real_home: Path) -> dict[str, str]:
    """Ray admits only those who hold its token. That stays where Ray itself would make it and look for it."""
    if "RAY_AUTH_TOKEN" in os.environ or "RAY_AUTH_TOKEN_PATH" in os.environ:
        return {}
    path = real_home / ".ray" / "auth_token"
    path.parent.mkdir(mode=0o700, exist_ok=True)
    if not path.exists():
        with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft, suppress(FileExistsError):
            print(secrets.token_hex(32), end="", file=draft, flush=True)
            path.hardlink_to(draft.name)  # whole or not at all, should two runs start at once
    return {"RAY_AUTH_TOKEN_PATH": str(path)}


def _join(address: str) -> None:
    check_address(address)
    trial = [sys.executable, "-P", "-c", TRIAL_JOIN, address, str(CONNECT_SECONDS)]
    try:
        done = subprocess.run(trial, capture_output=True, text=True, timeout=JOIN_SECONDS, check=False)
        cause = done.returncode and (done.stderr.strip().splitlines() or ["Ray gave no reason"])[-1]
    except subprocess.TimeoutExpired:
        cause = f"no answer within {JOIN_SECONDS} seconds"
    if cause:
        raise InputError(
            f"Cannot join a Ray cluster at {address} ({cause}). Check that its head is running there, and "
            "that this machine is one of its nodes."
        )
    import ray

    ray.init(address, logging_level="error")


def _reread_ray_variables() -> None:
    """Ray reads them once, on import. A local Ray's must not hold for a cluster that is joined later."""
    constants = sys.modules.get("ray._private.ray_constants")
    if constants is not None:
        importlib.reload(constants)
