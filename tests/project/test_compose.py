"""The compose file is checked against its schema, and its own commands are run without a container."""

import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from daemons import CLEAN_ENV, ROOT, run_kbd
from postgres import PASSWORD, free_port
from web import Web

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_the_file_is_valid_and_cautious():
    schema = ["--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml"]
    assert subprocess.run([sys.executable, "-m", "check_jsonschema", *schema]).returncode == 0
    assert all(port.startswith("127.0.0.1:") for each in SERVICES.values() for port in each.get("ports", ()))
    assert "\nUSER kbd\n" in DOCKERFILE and not any("user" in each for each in SERVICES.values())


@pytest.mark.parametrize("names", [["kbd"], ["a", "b"]])
def test_its_commands_give_healthy_daemons_that_need_keys(names, tmp_path, postgres):
    (tmp_path / "data").mkdir()
    database = postgres.new_database().replace(":" + PASSWORD, "")

    def start(name, command, port):
        """Only what a container would map is changed: volumes, hosts and ports."""
        places = {
            "/keys": f"{tmp_path}/keys",
            "/data": f"{tmp_path}/data",
            "postgresql://kbd@postgres:5432/kbd": database,
        }
        places |= {"0.0.0.0:5577": f"127.0.0.1:{port}", "127.0.0.1:5577": f"127.0.0.1:{port}"}
        places["0.0.0.0:8080"] = "127.0.0.1:0"
        places["${KBD_POSTGRES_PASSWORD:-kbd}"] = PASSWORD

        def mapped(text):
            return re.sub("|".join(map(re.escape, places)), lambda found: places[found[0]], text)

        settings = dict(re.findall(r"(KBD_\w+)=(\S+)", DOCKERFILE)) | SERVICES[name].get("environment", {})
        environment = CLEAN_ENV | {variable: mapped(value) for variable, value in settings.items()}
        environment["PATH"] = f"{Path(sys.executable).parent}:{environment['PATH']}"
        return subprocess.Popen(list(map(mapped, command)), env=environment, stdout=subprocess.PIPE, cwd=tmp_path)

    for _ in range(2):
        with start("keys", SERVICES["keys"]["command"], 0) as keys:
            assert keys.wait() == 0
    for state, name in enumerate(names, 1):
        port = free_port()
        with start(name, SERVICES[name]["command"], port) as daemon:
            try:
                assert b"listening" in daemon.stdout.readline()
                http = SimpleNamespace(url=daemon.stdout.readline().decode().split()[-1])
                token = run_kbd("token", "health", "--keys", tmp_path / "keys").stdout.strip()
                assert [Web(http, token=each).post("status").status for each in (None, token)] == [401, 200]
                with start(name, SERVICES[name]["healthcheck"]["test"][1:], port) as check:
                    assert check.wait() == 0
                update = ["update", "a.", "--connect", f"tcp://127.0.0.1:{port}"]
                assert run_kbd(*update).returncode == 4
                assert run_kbd(*update, "--key-file", tmp_path / "keys/admin.key").stdout.startswith(f"state {state}\n")
            finally:
                daemon.terminate()
            assert daemon.wait() == 0
