"""The deployment files pass their own checkers, and speak of the worker as it really is."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml

from tests.support.commands import ROOT, SECRET, Job, cpd_flow

DEPLOY = ROOT / "deploy"
CONFIG = tomllib.loads((DEPLOY / "config.toml").read_text())


def tool(name, *arguments):
    command = [name]
    if name == "docker-compose" and not shutil.which(name) and shutil.which("docker"):
        plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
        command = ["docker", "compose"] if plugin else command
    if not shutil.which(command[0]):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    done = subprocess.run([*command, *map(str, arguments)], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def check_worker(arguments, env, code=0):
    here = [argument.replace("/etc/cpd-flow", str(DEPLOY)) for argument in arguments]
    assert here != arguments
    done = cpd_flow(*here, check=True, env=env, code=code)
    assert "ignoring" not in done.stderr
    return done.stderr


def test_compose(topics):
    services = json.loads(tool("docker-compose", "config", "--format", "json").stdout)["services"]
    worker = services["worker"]
    check_worker(worker["command"], worker["environment"])
    assert all(
        port["host_ip"] == "127.0.0.1" for service in services.values() for port in service.get("ports", [])
    )
    scraped = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"][0]
    assert scraped["static_configs"][0]["targets"] == [f"worker:{CONFIG['metrics_port']}"]

    feed, topic = services["feeder"]["command"], topics.create()
    assert f"--topic={CONFIG['topic']}" in feed
    cpd_flow(
        *[part for part in feed if not part.startswith(("--topic", "--brokers"))],
        brokers=topics.address,
        topic=topic,
        readings=10,
    )
    assert len(topics.read(topic)) == 200


def test_kubernetes():
    found = {item["kind"]: item for item in yaml.safe_load_all(tool("kustomize", "build", DEPLOY).stdout)}
    pod = found["StatefulSet"]["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    names = [variable["name"] for variable in container["env"]]
    check_worker(container["args"], dict(zip(names, [SECRET, "0"], strict=True)))
    assert "at least 16 bytes" in check_worker(
        container["args"], {names[0]: found["Secret"]["stringData"]["secret"]}, 2
    )
    assert container["ports"][0]["containerPort"] == CONFIG["metrics_port"]
    assert f"USER {pod['securityContext']['runAsUser']}\n" in (DEPLOY / "Dockerfile").read_text()


def test_systemd(tmp_path):
    unit = (DEPLOY / "systemd/cpd-flow.service").read_text()
    (tmp_path / "cpd-flow.service").write_text(
        unit.replace("/opt/cpd-flow/bin", os.path.dirname(sys.executable))
    )
    assert "cpd-flow" not in tool("systemd-analyze", "verify", tmp_path / "cpd-flow.service").stderr
    check_worker(shlex.split(re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1])[1:], {})


def test_prometheus_files():
    assert "9 rules found" in tool("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml").stdout


def test_metrics_and_probes_in_deploy_and_docs_are_real(topics, tmp_path):
    worker = Job(topics, tmp_path, "kafka-python").start()
    try:
        served = set(re.findall(r"^(\w+)[ {]", worker.ready().get("/metrics")[1], re.MULTILINE))
        probes = set(re.findall(r"httpGet: \{path: (\S+),", (DEPLOY / "kubernetes/worker.yaml").read_text()))
        assert [worker.get(path)[0] for path in probes] == [200, 200]
    finally:
        worker.kill()
    dashboard = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    used = set(
        re.findall(
            r"\b(?:cpd_flow|process)_\w+",
            " ".join([*queries, ""]) + (DEPLOY / "prometheus/alerts.yml").read_text(),
        )
    )
    assert len(used) > 8 and used <= served
    documented = set(re.findall(r"\bcpd_flow_\w+", (ROOT / "docs/operations.md").read_text()))
    assert documented == {name for name in served if name.startswith("cpd_flow_")}
