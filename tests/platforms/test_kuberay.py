"""jobs/rayjob.yaml against KubeRay's schema.

Set MOBICACHE_RAYJOB_CRD to the file ray-operator/config/crd/bases/ray.io_rayjobs.yaml of KubeRay's repository.
"""

import os
import shlex
from copy import deepcopy
from pathlib import Path

import jsonschema
import pytest
import yaml

from tests.sweeps import ROOT

DOCUMENTS = {document["kind"]: document for document in yaml.safe_load_all((ROOT / "jobs/rayjob.yaml").read_text())}
JOB = DOCUMENTS["RayJob"]


def strict(schema):
    """Return the schema with unknown fields refused, as `kubectl apply` refuses them."""
    if isinstance(schema, list):
        return list(map(strict, schema))
    if not isinstance(schema, dict):
        return schema
    is_closed = schema.get("type") == "object" and "properties" in schema
    is_closed = is_closed and not schema.get("x-kubernetes-preserve-unknown-fields")
    return ({"additionalProperties": False} if is_closed else {}) | {k: strict(value) for k, value in schema.items()}


@pytest.fixture(scope="module")
def errors_of():
    if not (path := os.environ.get("MOBICACHE_RAYJOB_CRD")):
        pytest.skip("MOBICACHE_RAYJOB_CRD does not name KubeRay's ray.io_rayjobs.yaml")
    definition = yaml.load(Path(path).read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
    versions = {f"{definition['group']}/{version['name']}": version for version in definition["versions"]}
    assert definition["names"]["kind"] == "RayJob"
    validator = jsonschema.Draft4Validator(strict(versions[JOB["apiVersion"]]["schema"]["openAPIV3Schema"]))
    return lambda job: [f"{error.json_path}: {error.message}" for error in validator.iter_errors(job)]


def test_the_manifest_fits_the_schema(errors_of):
    assert errors_of(JOB) == []


@pytest.mark.parametrize("mistake", [{"maxReplica": 4}, {"replicas": "four"}, {"rayStartParams": {"num-cpus": 4}}])
def test_the_schema_finds_a_mistake(errors_of, mistake):
    job = deepcopy(JOB)
    job["spec"]["rayClusterSpec"]["workerGroupSpecs"][0] |= mistake
    assert len(errors_of(job)) == 1


def test_the_entrypoint_is_a_valid_run_that_writes_to_the_volume(cli):
    program, *words = shlex.split(JOB["spec"]["entrypoint"])
    assert program == "mobicache"
    config = yaml.safe_load(cli("", *words, "--cfg", "job").out)
    head = JOB["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]
    assert Path(config["out"]).is_relative_to(head["containers"][0]["volumeMounts"][0]["mountPath"])
    claim = head["volumes"][0]["persistentVolumeClaim"]["claimName"]
    assert claim == DOCUMENTS["PersistentVolumeClaim"]["metadata"]["name"]
