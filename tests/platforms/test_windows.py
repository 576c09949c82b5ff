"""The tests of paths, locks, processes and stored folders pass on a Windows Python under Wine."""

from tests.platforms.pythons import windows_python


def test_the_tests_that_depend_on_the_system_pass(tmp_path):
    stores = [f"tests/store/test_{name}.py" for name in ("released_formats", "staging")]
    with windows_python(tmp_path) as windows:
        windows.pytest("tests/test_portability.py", "mobicache/base", *stores)
