"""Files of ns-2, the ONE, KONECT, SUMO and BonnMotion mean what those programs take them to mean."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mobicache.base.errors import InputError
from mobicache.contacts.mobility.paths import Paths
from mobicache.contacts.readers import read_trace
from mobicache.contacts.readers.ns2_paths import follow_commands
from tests.contacts.readers.writers import contacts_of, lines, save

CASES = Path(__file__).with_name("cases")


def ns2(homes, *commands):
    placed = [
        f"$node_({k}) set {axis}_ {at}" for k, home in enumerate(homes) for axis, at in zip("XYZ", home, strict=False)
    ]
    return "\n".join([*placed, *(f'$ns_ at {t} "$node_(0) {command}"' for t, command in commands), ""])


def test_ns2_movement_may_start_before_zero():
    assert contacts_of(read_trace(CASES / "negative_times.ns", radio_range=50)) == [pytest.approx((0, 1, 65, 175))]


def test_an_ns2_leg_goes_on_after_a_set(tmp_path):
    path = save(tmp_path, ns2([(10, 10), (500, 10)], (0, "setdest 900 10 1"), (10, "set Y_ 10")))
    assert contacts_of(read_trace(path, radio_range=50)) == [pytest.approx((0, 1, 440, 540))]


def test_an_ns2_set_after_the_arrival_is_doubted(tmp_path):
    path = save(tmp_path, ns2([(10, 10), (500, 10)], (0, "setdest 20 10 1"), (50, "set X_ 490")))
    assert "ns-2 itself" in " ".join(read_trace(path, radio_range=50).reading.warnings)


@pytest.mark.parametrize("seed", range(20))
def test_jumps_during_a_leg_agree_with_small_steps(seed):
    rng = np.random.default_rng(seed)
    at, goal = rng.uniform(0, 100, 2), rng.uniform(200, 300, 2)
    jump = rng.uniform(0, 400, 2)
    commands = np.array([[0, *goal, 2, np.nan], [10, jump[0], *[np.nan] * 3], [10, np.nan, jump[1], np.nan, np.nan]])
    offsets, points, _ = follow_commands(np.array([0, 3]), commands, np.array([[*at, 0]]), 0.0)
    velocity, stepped = 2 * (goal - at) / np.hypot(*(goal - at)), []
    for _ in range(400):
        jump = np.minimum(jump + velocity, goal)
        stepped.append(jump)
    assert Paths(offsets, *points.T).positions(np.arange(11, 411))[0] == pytest.approx(np.array(stepped))


@pytest.mark.parametrize(("height", "span"), [(10, (25, 75)), (160, (31.25, 93.75))])
def test_the_speed_in_bonnmotions_3d_export_includes_the_climb(tmp_path, height, span):
    path = save(tmp_path, ns2([(10, 10, 10), (110, 10, 10)], (0, f"setdest 210 10 {height} 2")))
    assert contacts_of(read_trace(path, radio_range=50)) == [pytest.approx((0, 1, *span))]


DISASTER = [[0.0, 5.0, 6.0, 0.0, 10.0, 20.0, 30.0, 2.0, 25.0, 40.0, 50.0, 1.0]] * 2


@pytest.mark.parametrize(
    "text",
    [
        lines(DISASTER),
        lines([path[:8] for path in DISASTER]),
        " \n".join(lines([number] for number in path) for path in DISASTER),
        ns2([(1, 1), (2, 2)], (5, "setdest 20 30 1.5 0.0")),
        ns2([(1, 1), (2, 2)], (5, "setdest 20 30 1.5 2.0")) + "set RoutingAgent [$node_(0) agent 255]\n",
    ],
)
def test_disaster_area_is_refused_by_name(tmp_path, text):
    with pytest.raises(InputError, match="DisasterArea"):
        read_trace(save(tmp_path, text), radio_range=50)


@pytest.mark.parametrize("head", ["", "% sym unweighted\n", "% asym dynamic\n"])
def test_konect_removes_an_edge_at_minus_one(tmp_path, head):
    assert contacts_of(read_trace(save(tmp_path, head + "1 2 +1 1000\n1 2 -1 5000\n"))) == [(1, 2, 1000, 5000)]


def test_a_signed_konect_network_is_refused(tmp_path):
    with pytest.raises(InputError, match="signed"):
        read_trace(save(tmp_path, "% asym signed\n1 2 +1 1000\n1 3 -1 5000\n"))


def test_the_one_knows_a_host_by_its_number(tmp_path):
    assert contacts_of(read_trace(save(tmp_path, "0 CONN car-1 bus-2 up\n10 CONN 1 2 down\n"))) == [(1, 2, 0, 10)]


def test_the_one_ignores_a_second_up(tmp_path):
    events = sorted([*((t, "up") for t in (0, 5, 500, 900)), *((t, "down") for t in (10, 510, 910, 915))])
    path = save(tmp_path, lines((t, "CONN", 1, 2, state) for t, state in events))
    trace = read_trace(path)
    assert contacts_of(trace) == [(1, 2, 0, 10), (1, 2, 500, 510), (1, 2, 900, 910)]
    assert "repeated_up=count" in " ".join(trace.reading.warnings)
    assert contacts_of(read_trace(path, repeated_up="count")) == [(1, 2, 0, 915)]


def sumo_file(kind, rows):
    """The rows are (time, id, x), in order of time."""
    if kind == "table":
        return lines([("timestep_time", "vehicle_id", "vehicle_x", "vehicle_y"), *((*row, 7.5) for row in rows)], ";")
    if kind == "ns2":
        homes = "".join(f"$node_({k}) set X_ {x}\n$node_({k}) set Y_ 7.5\n" for t, k, x in rows if t == 0)
        return homes + "".join(f'$ns_ at {t} "$node_({k}) setdest {x} 7.5 0"\n' for t, k, x in rows)
    steps = (f'<timestep time="{t}"><vehicle id="{k}" x="{x}" y="7.5"/></timestep>\n' for t, k, x in rows)
    return f"<fcd-export>\n{''.join(steps)}</fcd-export>\n"


@pytest.mark.parametrize("kind", ["xml", "table", "ns2"])
@pytest.mark.parametrize("presence", [None, "always"])
def test_a_teleport_meets_nobody_on_the_way(tmp_path, kind, presence):
    if (kind, presence) == ("ns2", "always"):
        presence = "seen"  # ns-2 itself would drive at the commands' speed
    places = [lambda t: 500 if t < 5 else 800 + 10 * t, lambda t: 650, lambda t: 900]
    rows = [(t, k, place(t)) for t in range(10) for k, place in enumerate(places)]
    trace = read_trace(save(tmp_path, sumo_file(kind, rows)), radio_range=30, presence=presence)
    assert contacts_of(trace) == [pytest.approx((0, 2, 7, 9))]


def test_a_fast_car_is_no_teleport(tmp_path):
    rows = [(t, k, x) for t in range(10) for k, x in enumerate((60 * t, 300))]
    assert contacts_of(read_trace(save(tmp_path, sumo_file("xml", rows)), radio_range=30)) == [(0, 1, 4.5, 5.5)]


@pytest.mark.parametrize("parquet", [False, True])
@pytest.mark.parametrize("time", ["timestep_time", "time"])
@pytest.mark.parametrize("first", [0, 2])
def test_sumos_persons_and_days_in_a_table(tmp_path, parquet, time, first):
    times = ["23:59:59", "24:00:00", "1:00:00:01", "1:00:00:02", "1:00:00:03"][first:]
    header = (time, "person_id", "person_x", "person_y")
    rows = [(t, name, x + k, 5.5) for k, t in enumerate(times) for name, x in (("ann", 400.0), ("bob", 410.0))]
    path = save(tmp_path, lines([header, *rows], ";"))
    if parquet:
        pq.write_table(pa.table(dict(zip(header, zip(*rows, strict=True), strict=True))), path)
    assert contacts_of(read_trace(path, radio_range=50)) == [("ann", "bob", 86399 + first, 86403)]


def test_a_person_may_have_a_vehicles_id(tmp_path):
    header = ("timestep_time", "vehicle_id", "vehicle_x", "vehicle_y", "person_id", "person_x", "person_y")
    cars = [(t, k, 400 * k + t, 5, "", "", "") for t in range(3) for k in range(12)]
    path = save(tmp_path, lines([header, *cars, *((t, "", "", "", 0, 410, 5) for t in range(3))], ";"))
    assert contacts_of(read_trace(path, radio_range=50)) == [("1", "person 0", 0, 2)]


def test_bare_degrees_under_90_are_a_question():
    with pytest.raises(InputError, match="'lat,lon,-,time' or 'lon,lat,-,time'"):
        read_trace(CASES / "gps_cab.txt", radio_range=50)
