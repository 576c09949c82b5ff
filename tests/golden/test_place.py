"""`mobicache place` writes and prints what release 0b66dcf did.

place.json holds the release's answers. To make it again, run this file as a script with that release's package.
"""

import contextlib
import hashlib
import io
import json
import shlex
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

from mobicache.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"
EXPECTED = Path(__file__).with_name("place.json")
DAY, HOUR = 86400, 3600
COMMANDS = [
    "rates.csv",
    "rates.csv --seed 3 --strategy random --files 20 --zipf 1 --plateau 2 --max-segments 5 --per-contact 2",
    "rates.csv --seed 1 --tastes 0.5 --capacity-spread 0.5 --files 30 --strategy probe.py:probe",
    "rates.csv --tastes 0.8 --helpers phone02 --helper-capacity 12 --capacity-spread 0.5 --files 30",
    "rates.csv --capacity 1,2,3,4,5 --files 12 --deadline 300",
    "rates.csv --files 12 --segment-size 4MB --link-rate 2Mbit/s --contact-time 40",
    "rates.csv --files 12 --seed 2 --strategy my_ideas.py:soft --option temperature=0.5",
    "rates.csv --library library.csv --capacity 4",
    "rates.csv --library library.csv --capacity 4 --max-segments 2 --files 6 --tastes 0.4",
    "rates.csv --library library.csv --segment-size 4MB --link-rate 2Mbit/s --contact-time 60",
    "rates.csv --library library.csv --capacity 4 --holdout 0.3 --seed 5 --strategy probe.py:probe",
    "rates.csv --library strangers.csv --capacity 2",
    "rates.csv --library strangers.csv --capacity 2 --holdout 0.3 --shrinkage 2",
    "rates.csv --library strangers.csv --capacity 2 --match false --holdout 0.3 --strategy probe.py:probe",
    "rates.csv --library requests.csv --capacity 2 --tastes 0.5 --helpers phone01",
    "contacts.csv --files 20",
    "contacts.csv --files 20 --train 'day 0, 09:00-13:00' --test 'day 1, 09:00-13:00' --deadline 600",
    "contacts.csv --files 20 --test 'day 1' --estimator count --strategy probe.py:probe",
    "contacts.csv --files 20 --estimator my_ideas.py:second_half --train 32400-46800 --helpers phone01",
    "contacts.csv --library library.csv --link-rate 2Mbit/s --estimator count --forecast-days 0",
    "contacts.csv --library requests.csv --capacity 2 --shrinkage auto --holdout 0.3",
    "contacts.csv --library requests.csv --capacity 2 --holdout 0.2 --split latest --activity false --estimator count",
    "contacts.csv --library requests.csv --capacity 2 --helpers phone03 --estimator count --strategy probe.py:probe",
    "week.csv --files 9 --capacity 2 --deadline 900 --strategy probe.py:probe",
    "week.csv --files 9 --capacity 2 --deadline 900 --train 'days 0-4, 09-17 h' --estimator count --forecast-days 2",
    "week.csv --files 9 --capacity 2 --deadline 900 --train 'days 0-1, 09-17 h' --strategy recorded",
    "week.csv --files 9 --capacity 2 --users 0-3 --origin 06:00 --estimator count --seed 4 --strategy random",
    "walk.movements --radio-range 50 --files 5 --capacity 2 --deadline 20 --estimator count",
    "stays.csv --places helpers --helper-capacity 5 --capacity 1 --files 9 --deadline 3600 --estimator count",
]
PROBE = """
import numpy as np
import mobicache as mc

def probe(problem, rng, history=None):
    arrays = problem.rates, problem.preferences, problem.demand, problem.segments, problem.capacity
    sums = [np.ravel(array) @ np.sqrt(1 + np.arange(np.size(array))) for array in arrays]
    with open("seen.txt", "a") as seen:
        print(*sums, rng.random(), -1 if history is None else len(history), file=seen)
    return mc.place(problem)
"""


def write_inputs(folder):
    shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
    rng, rows = np.random.default_rng(0), ["a,b,start,end"]
    for day in (0, 1, 3, 4):
        for a, b in rng.permutation(6).reshape(3, 2):
            starts = day * DAY + rng.integers(9 * HOUR, 17 * HOUR, rng.integers(20, 40))
            rows += [f"{a},{b},{start},{start + 5}" for start in starts]
    stays = [f"{user},x,{hour * HOUR},{hour * HOUR + 600}" for hour in range(48) for user in "abc"]
    (folder / "week.csv").write_text("\n".join(rows))
    (folder / "stays.csv").write_text("\n".join(["user,place,start,end", *stays]))
    (folder / "strangers.csv").write_text((EXAMPLES / "requests.csv").read_text().replace("phone", "guest"))
    (folder / "probe.py").write_text(PROBE)


def answer(command, folder):
    """The printed text, a checksum of the placement, and weighted sums of each problem that `probe` was given."""
    seen = folder / "seen.txt"
    seen.write_text("")
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["place", *shlex.split(command)]) == 0, command
    return {
        "printed": printed.getvalue(),
        "placement": hashlib.sha256((folder / "placement.csv").read_bytes()).hexdigest()[:16],
        "problems": [float(number) for number in seen.read_text().split()],
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_inputs(folder := tmp_path_factory.mktemp("place"))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_place_answers_as_the_release_did(folder, command):
    expected = json.loads(EXPECTED.read_text())[command]
    assert answer(command, folder) == expected | {"problems": pytest.approx(expected["problems"], rel=1e-12)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_inputs(Path(scratch))
        lines = [f"{json.dumps(command)}: {json.dumps(answer(command, Path(scratch)))}" for command in COMMANDS]
    EXPECTED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
