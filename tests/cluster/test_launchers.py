"""The files in cluster/ and docker/, checked offline. Nothing here reaches a cloud."""

import re
import shlex
import subprocess
import tomllib

import pytest
import typer
import yaml
from packaging.specifiers import SpecifierSet

import distsep
from distsep.cli.main import app
from tests.cluster.helpers import ROOT

LAUNCHERS = ["aws.yaml", "gcp.yaml", "machines.yaml"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DOCKERFILE = (ROOT / "docker" / "Dockerfile").read_text()
COMPOSE = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())
JOB, VOLUME = yaml.safe_load_all((ROOT / "cluster" / "kuberay.yaml").read_text())
FILES = [*(ROOT / "cluster").iterdir(), *(ROOT / "docker").iterdir(), ROOT / "docs" / "cluster.md"]


def prepared(name, **changes):
    """A launcher file as Ray sees it: with its defaults filled in, and checked by its schema."""
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = prepare_config(yaml.safe_load((ROOT / "cluster" / name).read_text()) | changes)
    validate_config(config)
    return config


def check_flags(command, words):
    known = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
    assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known


def check_ray_start(line):
    from ray.scripts.scripts import start

    words = shlex.split(line.partition("ray start")[2])
    check_flags(start, words)
    assert "--head" not in words or "--dashboard-host=127.0.0.1" in words


@pytest.mark.parametrize("name", LAUNCHERS)
def test_a_launcher_file_meets_rays_schema_and_keeps_none_of_its_open_defaults(name):
    config = prepared(name)
    assert config["auth_mode"] == "token"
    assert not re.search(r"0\.0\.0\.0|ray-wheels|dev0", str(config))
    assert config["file_mounts"] == {"~/distsep": "."}
    for role in ("head", "worker"):
        (setup,) = config[f"{role}_setup_commands"]
        assert setup.startswith("bash ~/distsep/cluster/install.sh")
        check_ray_start(config[f"{role}_start_ray_commands"][-1])


@pytest.mark.parametrize("name", LAUNCHERS)
def test_a_stopped_job_gets_time_to_save_itself_and_known_extras_are_installed(name):
    config = prepared(name)
    before = config["head_start_ray_commands"][-1].partition("ray start")[0].split()
    assert "RAY_JOB_STOP_WAIT_TIME_S=120" in before
    assert ("RAY_enable_autoscaler_v2=0" in before) == (config["provider"]["type"] == "local")
    extras = shlex.split(config["head_setup_commands"][0])[2:3]
    assert extras == {"aws.yaml": ["s3"], "gcp.yaml": ["gcs"]}.get(name, [])
    assert all(">=" in PROJECT["optional-dependencies"][extra][0] for extra in extras)


def test_the_schema_check_can_fail():
    with pytest.raises(Exception, match="auth_mod"):
        prepared("aws.yaml", auth_mod="token")


@pytest.mark.parametrize(
    ("name", "firewall"), [("aws.yaml", "SecurityGroupIds"), ("gcp.yaml", "networkInterfaces")]
)
def test_cloud_nodes_have_their_own_firewall_and_the_head_is_not_spot(name, firewall):
    config = prepared(name)
    nodes = config["available_node_types"]
    assert set(nodes) == {"head", "worker"} and config["provider"]["cache_stopped_nodes"] is False
    assert all(node["node_config"][firewall] for node in nodes.values())
    assert {"IamInstanceProfile", "serviceAccounts"} & nodes["worker"]["node_config"].keys()
    assert not re.search("spot|preempt", str(nodes[config["head_node_type"]]), re.IGNORECASE)


def test_the_kubernetes_job_is_closed_to_the_outside_and_runs_a_real_command():
    cluster = JOB["spec"]["rayClusterSpec"]
    head = cluster["headGroupSpec"]
    assert cluster["authOptions"] == {"mode": "token"} and head["serviceType"] == "ClusterIP"
    assert "gke-spot" in str(head["template"]["spec"]["affinity"])
    for group in (head, *cluster["workerGroupSpecs"]):
        assert group["template"]["spec"]["securityContext"]["runAsNonRoot"]
        pod = group["template"]["spec"]
        (memory,) = (v["emptyDir"] for v in pod["volumes"] if v["name"] == "shared-mem")
        store = int(group["rayStartParams"]["object-store-memory"])
        assert store < int(memory["sizeLimit"].removesuffix("Gi")) * 2**30
        assert {"name": "shared-mem", "mountPath": "/dev/shm"} in pod["containers"][0][
            "volumeMounts"
        ]
    assert head["template"]["spec"]["containers"][0]["env"][0]["name"] == "RAY_JOB_STOP_WAIT_TIME_S"
    volume = head["template"]["spec"]["volumes"][-1]
    assert volume["persistentVolumeClaim"]["claimName"] == VOLUME["metadata"]["name"]
    _, name, *words = shlex.split(JOB["spec"]["entrypoint"])
    check_flags(typer.main.get_command(app).commands[name], words)


def test_the_containers_publish_no_port_need_a_token_and_are_not_root():
    assert set(COMPOSE["services"]) == {"head", "worker"}
    for service in COMPOSE["services"].values():
        assert not {"ports", "network_mode", "user"} & service.keys()
        assert service["environment"]["RAY_AUTH_MODE"] == "token" and service["shm_size"]
        assert service["environment"]["RAY_AUTH_TOKEN"].startswith("${RAY_AUTH_TOKEN:?")
        check_ray_start(service["command"])
        store = int(re.search(r"--object-store-memory=(\d+)", service["command"])[1])
        assert store < int(service["shm_size"].removesuffix("gb")) * 2**30
        assert int(service["environment"]["RAY_JOB_STOP_WAIT_TIME_S"]) >= 60
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE) == ["1000"]


def test_versions_agree_everywhere():
    text = "\n".join(file.read_text() for file in FILES)
    pins = re.findall(r'(?:ray\[default\]==|RAY_VERSION=|rayVersion: ")(\d[\d.]+)', text)
    (accepted,) = (line for line in PROJECT["dependencies"] if line.startswith("ray["))
    assert len(pins) == 3 and len(set(pins)) == 1
    assert pins[0] in SpecifierSet(accepted.removeprefix("ray[default]"))
    assert set(re.findall(r"distsep:(\d[\d.]*\d)", text)) == {PROJECT["version"]}
    assert PROJECT["version"] == distsep.__version__
    image, script = re.findall(
        r"(?:FROM python:|^PYTHON_VERSION=)(\d+\.\d+\.\d+)", text, re.MULTILINE
    )
    assert image == script and image in SpecifierSet(PROJECT["requires-python"])


def test_the_install_script_is_valid_shell():
    subprocess.run(["bash", "-n", ROOT / "cluster" / "install.sh"], check=True)
