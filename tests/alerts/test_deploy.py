"""The files that deploy `notify` and Alertmanager pass their own checkers, and fit each other."""

import json
import os
import re
import shlex
import shutil
import sys

import yaml

from tests.project.test_deploy import CONFIG, DEPLOY, tool
from tests.support.commands import cpd_flow

SLACK = {"CPD_FLOW_SLACK_URL": "http://127.0.0.1:1/never-called"}


def checked(arguments, env):
    here = [argument.replace("/etc/cpd-flow", str(DEPLOY)) for argument in arguments]
    return cpd_flow(*here, check=True, env=env).stderr


def test_the_routes():
    config = DEPLOY / "alertmanager/alertmanager.yml"
    assert "SUCCESS" in tool("amtool", "check-config", config).stdout
    for name, receiver in (
        ("SensorSilent", "sensors"),
        ("SensorChanged", "sensors"),
        ("CpdFlowDown", "operators"),
    ):
        routed = tool("amtool", "config", "routes", "test", f"--config.file={config}", f"alertname={name}")
        assert routed.stdout.strip() == receiver


def test_compose_and_prometheus_name_the_same_alertmanager():
    services = json.loads(tool("docker-compose", "config", "--format", "json").stdout)["services"]
    notify, alertmanager = services["notify"], services["alertmanager"]
    assert f"{CONFIG['output_topic']} goes to alertmanager" in checked(
        notify["command"], notify["environment"]
    )
    address = f"alertmanager:{alertmanager['ports'][0]['target']}"
    assert f"--alertmanager=http://{address}" in notify["command"]
    alerting = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["alerting"]
    assert alerting["alertmanagers"][0]["static_configs"][0]["targets"] == [address]
    (mount,) = [volume for volume in alertmanager["volumes"] if volume["type"] == "bind"]
    assert f"--config.file={mount['target']}/alertmanager.yml" in alertmanager["command"]
    assert os.path.exists(f"{mount['source']}/alertmanager.yml")


def test_kubernetes(tmp_path):
    copy = shutil.copytree(DEPLOY, tmp_path / "deploy")
    listing = copy / "kustomization.yaml"
    listing.write_text(listing.read_text().replace("# - kubernetes/notify.yaml", "- kubernetes/notify.yaml"))
    found = {item["kind"]: item for item in yaml.safe_load_all(tool("kustomize", "build", copy).stdout)}
    pod = found["Deployment"]["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    assert "goes to slack" in checked(container["args"], SLACK)
    assert pod["spec"]["volumes"][0]["configMap"]["name"] == found["ConfigMap"]["metadata"]["name"]
    assert container["image"] == found["StatefulSet"]["spec"]["template"]["spec"]["containers"][0]["image"]
    assert not found["Service"]["spec"]["selector"].items() <= pod["metadata"]["labels"].items()


def test_systemd(tmp_path):
    unit, copy = (
        (DEPLOY / "systemd/cpd-flow-notify.service").read_text(),
        tmp_path / "cpd-flow-notify.service",
    )
    copy.write_text(unit.replace("/opt/cpd-flow/bin", os.path.dirname(sys.executable)))
    assert "cpd-flow" not in tool("systemd-analyze", "verify", copy).stderr
    assert "goes to slack" in checked(
        shlex.split(re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1])[1:], SLACK
    )
