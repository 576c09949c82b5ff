import ast
from collections import Counter
from pathlib import Path

import mobicache
from mobicache.online.run_statistics import RunStatistics
from mobicache.plugins.fingerprint import Fingerprint
from mobicache.plugins.stable_names import RELEASED_NAMES, stable_name


def test_a_renamed_class_has_the_digest_that_release_0b66dcf_gave_it():
    assert Fingerprint(RunStatistics).digest == "4bb985a1abf30c20"


def test_another_packages_class_of_the_same_name_keeps_its_own():
    assert stable_name(type("Dataset", (), {"__module__": "torch.utils.data"})) == ("torch.utils.data", "Dataset")


def test_each_pinned_name_is_that_of_exactly_one_class():
    modules = [ast.parse(file.read_bytes()) for file in Path(mobicache.__file__).parent.rglob("*.py")]
    classes = Counter(node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef))
    assert {name: classes[name] for name in RELEASED_NAMES} == dict.fromkeys(RELEASED_NAMES, 1)
