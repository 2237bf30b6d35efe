"""The deployment files pass their own checkers, and speak of the worker as it really is."""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import yaml

from cpd_flow import config
from cpd_flow.operators.context import Context
from cpd_flow.worker.setup import Setup
from cpd_flow.worker.state.key_limit import keys_that_fit
from tests.support.commands import ROOT, SECRET, Job, cpd_flow
from tests.support.flows import into_one_shard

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
        *[part for part in feed if not part.startswith(("--topic", "--brokers", "--readings"))],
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


def test_a_cluster_on_kubernetes_is_replaced_all_at_once(tmp_path):
    copy = shutil.copytree(DEPLOY, tmp_path / "deploy")
    listing = copy / "kustomization.yaml"
    listing.write_text(listing.read_text().replace("# patches:", "patches:"))
    found = {item["kind"]: item for item in yaml.safe_load_all(tool("kustomize", "build", copy).stdout)}
    pods, service = found["StatefulSet"]["spec"], found["Service"]
    assert (pods["updateStrategy"]["type"], pods["podManagementPolicy"]) == ("OnDelete", "Parallel")
    assert service["spec"]["publishNotReadyAddresses"]  # no process is ready until it has found the others

    (container,) = pods["template"]["spec"]["containers"]
    env = {variable["name"]: variable.get("value") for variable in container["env"]}
    hosts = [address.partition(":")[0] for address in env["CPD_FLOW_ADDRESSES"].split(",")]
    assert hosts == [f"cpd-flow-{n}.{service['metadata']['name']}" for n in range(pods["replicas"])]
    check_worker(container["args"], env | {"CPD_FLOW_SECRET": SECRET, "CPD_FLOW_PROCESS_ID": "1"})


def test_the_pod_has_room_for_its_max_keys():
    """A key takes up to four times its stored size, in memory and on disk. Large records add 700 MB."""
    options = config.load(str(DEPLOY / "config.toml"), {})
    send = into_one_shard(Context(config.Sensors(options).settings_of))
    send([(f"thermo-{number}", np.random.default_rng(0).normal(size=3000)) for number in range(100)])
    needed = keys_that_fit(Setup(options), 4 * 2**30) * 4 * len(send.shard.snapshot()[2]) / 100
    manifest = (DEPLOY / "kubernetes/worker.yaml").read_text()
    memory, disk = (
        int(re.search(rf"{name}: (\d+)Gi", manifest)[1]) << 30 for name in ("limits: .memory", "storage")
    )
    assert needed + 700e6 < memory and needed < disk


def test_the_image_is_built_from_the_package_with_extras_that_exist():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    offered, default = (set(names.split(",")) for names in re.findall(r"EXTRAS=(\S+)", dockerfile))
    assert (
        {"cluster", "fast", "registry"}
        == default
        < offered
        == set(project["optional-dependencies"]) - {"test", "bench"}
    )
    assert CONFIG["client"] == "librdkafka"
    sent = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {"cpd_flow", "pyproject.toml", "constraints.txt", project["readme"]} <= set(sent)


def test_systemd_starts_the_worker_again_after_a_busy_port_or_a_peer_s_stop(topics, tmp_path):
    unit = (DEPLOY / "systemd/cpd-flow.service").read_text()
    assert re.findall(r"^Restart(?!Sec).*", unit, re.MULTILINE) == ["Restart=always"]
    assert "\nStartLimitIntervalSec=0\n" in unit
    with socket.create_server(("127.0.0.1", 0)) as busy:
        job = Job(topics, tmp_path, "kafka-python", metrics_port=busy.getsockname()[1])
        assert "cannot serve metrics" in job.run(1)
    assert "stopped after a last snapshot" in job.run()


def test_systemd(tmp_path):
    unit = (DEPLOY / "systemd/cpd-flow.service").read_text()
    (tmp_path / "cpd-flow.service").write_text(
        unit.replace("/opt/cpd-flow/bin", os.path.dirname(sys.executable))
    )
    assert "cpd-flow" not in tool("systemd-analyze", "verify", tmp_path / "cpd-flow.service").stderr
    check_worker(shlex.split(re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1])[1:], {})


def test_prometheus_files(tmp_path):
    checked = tool("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert "17 rules found" in checked.stdout
    in_kubernetes = yaml.safe_load((DEPLOY / "prometheus/kubernetes.yml").read_text())
    assert in_kubernetes["scrape_configs"][0].pop("kubernetes_sd_configs")  # Debian's build goes without
    (tmp_path / "job.yml").write_text(yaml.safe_dump(in_kubernetes))
    assert "SUCCESS" in tool("promtool", "check", "config", tmp_path / "job.yml").stdout
    assert "SUCCESS" in tool("promtool", "test", "rules", ROOT / "tests/project/alert_rules.yml").stdout


def test_prometheus_finds_every_pod_and_the_policy_opens_no_more_than_it_must(tmp_path):
    listing = shutil.copytree(DEPLOY, tmp_path / "deploy") / "kustomization.yaml"
    listing.write_text(listing.read_text().replace("# - kub", "- kub").replace("# patches:", "patches:"))
    found = {
        item["kind"]: item["spec"]
        for item in yaml.safe_load_all(tool("kustomize", "build", listing.parent).stdout)
        if "spec" in item
    }
    (job,) = yaml.safe_load((DEPLOY / "prometheus/kubernetes.yml").read_text())["scrape_configs"]
    for kind, option in [("StatefulSet", "metrics_port"), ("Deployment", "notify_port")]:
        pod = found[kind]["template"]
        app, (container,) = (
            pod["metadata"]["labels"][found["PodMonitor"]["jobLabel"]],
            pod["spec"]["containers"],
        )
        assert container["ports"] == [{"name": "metrics", "containerPort": CONFIG[option]}]
        assert "--metrics-host=0.0.0.0" in container["args"]
        assert f'up{{job="{app}"}}' in (DEPLOY / "prometheus/alerts.yml").read_text()
        assert re.fullmatch(job["relabel_configs"][0]["regex"], f"{app};metrics")
        for selector in (found["PodMonitor"]["selector"], found["NetworkPolicy"]["podSelector"]):
            assert app in selector["matchExpressions"][0]["values"]
    peers, scrapers = found["NetworkPolicy"]["ingress"]
    assert peers["from"] == [{"podSelector": found["StatefulSet"]["selector"]}]
    assert f":{peers['ports'][0]['port']}," in (DEPLOY / "kubernetes/cluster.yaml").read_text()
    assert (
        scrapers["ports"] == [{"port": "metrics"}] and scrapers["from"][0]["namespaceSelector"]["matchLabels"]
    )


@pytest.mark.parametrize("unit", ["cpd-flow", "cpd-flow-notify"])
def test_systemd_names_a_python_that_it_cannot_see(unit, tmp_path):
    check = re.search(
        "^Exec(?:StartPre|Condition)=(.*)", (DEPLOY / f"systemd/{unit}.service").read_text(), re.MULTILINE
    )[1]
    (tmp_path / "python").symlink_to("/home/nobody/.pyenv/python")
    seen, hidden = (
        subprocess.run(
            shlex.split(check.replace("/opt/cpd-flow/bin", str(folder))), capture_output=True, text=True
        )
        for folder in (os.path.dirname(sys.executable), tmp_path)
    )
    assert (seen.returncode, hidden.returncode) == (0, 2) and "outside any home folder" in hidden.stdout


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
    assert len(used) > 8 and used - served == {"cpd_flow_notify_failing_seconds"}  # which notify serves
    documented = set(re.findall(r"\bcpd_flow_\w+", (ROOT / "docs/operations.md").read_text()))
    assert documented == {name for name in served if name.startswith("cpd_flow_")}
