"""Identities, code versions and rows are those of release 0b66dcf, wherever the code has moved since."""

import shutil
import sys

import pandas as pd
import pytest

import mobicache as mc
from mobicache.plugins.versions import callable_name, code_version
from tests.golden import in_memory
from tests.golden.sweeps import STORED, SWEEPS, command, copy_inputs
from tests.sweeps import rows

TABLES = ("results", "users", "placements", "timeline", "requests")
VERSIONS_IN_MEMORY = {
    "plain": "bdcf06027bcb5234",
    "through_the_package": "3ef21ad8a5c635f9",
    "reaches_classes": "0bbe4665d4d4b522",
    "reaches_functions": "0eba47297a5b2d4a",
    "reaches_documented_paths": "ab2e80bb1bd97e7c",
    "reaches_objects": "55eb629e059daffa",
    "plain(most=2)": "5ddf5bfb13c2ca4d",
    "Capped(most=3)": "ab4834d4eebb8232",
}


def test_a_new_folder_has_the_released_identities_and_rows(cli):
    copy_inputs()
    for name in SWEEPS:
        cli(command(name, "new"))
    for table in TABLES:
        released = rows(STORED, table)
        # Another type of processor adds in another order, which moves the last bits.
        pd.testing.assert_frame_equal(rows("new", table)[released.columns], released, rtol=1e-12, atol=1e-14)


def test_the_released_folder_extends_with_nothing_computed_again(cli):
    copy_inputs()
    shutil.copytree(STORED, "old")
    released = mc.load("old")
    assert [name for name in SWEEPS if "already stored" not in cli(command(name, "old")).out] == []
    cli(command("own code", "old"), "realizations=3")
    extended = mc.load("old")
    assert len(extended) == len(released) + 2
    kept = extended[extended["realization"] < 2].reset_index(drop=True)
    pd.testing.assert_frame_equal(kept[released.columns], released, check_exact=True)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="these versions are checksums of Python 3.11's bytecode")
def test_functions_in_memory_keep_their_released_names_and_versions():
    assert {callable_name(function): code_version(function) for function in in_memory.FUNCTIONS} == VERSIONS_IN_MEMORY
