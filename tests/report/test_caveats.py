import pytest

import mobicache as mc
from mobicache.report.publish import publish

LOG = "time,user,file\n" + "".join(f"{10 * n},u{n % 4},f{n * n % 11 % (1 + n % 5)}\n" for n in range(200))


def section(tmp_path, *overrides):
    (log := tmp_path / "log.csv").write_text(LOG)
    common = ["users=4", "zipf=null", "strategies=[popular]", "realizations=2", "runner=serial"]
    return publish(mc.run(*common, f"library.path={log}", f"out={tmp_path / 'out'}", *overrides))[0]


@pytest.mark.parametrize(
    ("keys", "is_shared"), [("files=3", True), ("files=null", False), ("files=3 library.split=latest", False)]
)
def test_a_split_that_all_realizations_share_is_named_beside_the_numbers(tmp_path, keys, is_shared):
    report = section(tmp_path, "library.holdout=0.3", *keys.split())
    for text in (report.compact.caption, report.methods, " ".join(report.table.notes)):
        assert ("leave out the variation between splits" in text) == is_shared


def test_a_swept_flag_that_is_false_has_a_label(tmp_path):
    report = section(tmp_path, "files=null", "grid={requests.replay:[true,false]}")
    column = report.table.header.index("requests.replay")
    assert [row[column] for row in report.table.rows] == ["true", "false"]
    assert [keys for keys, _ in report.compact.rows] == [["true"], ["false"]]
