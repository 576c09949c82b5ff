"""Contacts from files of positions, against distances worked out at sampled times."""

import itertools
import math

import numpy as np
import pytest

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.readers import read_trace
from tests.contacts.readers.writers import contacts_of, date, lines, save

RANGE, STEP, NOON = 40, 10, 1_400_000_000


def walks(seed, users=5, steps=40):
    """Rows of (id, t, x, y) in order of time. Users come late, leave early, and may be away in between."""
    rng, rows = np.random.default_rng(seed), []
    for user in range(users):
        points = np.round(150 + rng.uniform(-40, 40, 2) + rng.normal(0, 9, (steps, 2)).cumsum(axis=0), 2)
        away = rng.integers(10, 20)
        seen = [k for k in range(rng.integers(5), steps - rng.integers(5)) if user % 2 or not away <= k < away + 9]
        rows += [(user, k * STEP, *points[k].tolist()) for k in seen]
    return sorted(rows, key=lambda row: row[1])


def fcd(rows):
    steps = (
        f'<timestep time="{t}.00">\n'
        + "".join(f'<vehicle id="{user}" x="{x}" y="{y}" speed="1"/>\n' for user, _, x, y in group)
        + "</timestep>\n"
        for t, group in itertools.groupby(rows, lambda row: row[1])
    )
    return f'<?xml version="1.0"?>\n<fcd-export>\n{"".join(steps)}</fcd-export>\n'


def ns2(rows):
    text, placed = "", set()
    for user, t, x, y in rows:
        if user not in placed:
            text += f"$node_({user}) set X_ {x}\n$node_({user}) set Y_ {y}\n$node_({user}) set Z_ 0\n"
        placed.add(user)
        text += f'$ns_ at {t}.0 "$node_({user}) setdest {x} {y} 1.00"\n'
    return text


def files(rows, line, name="{}.txt", head=""):
    return {name.format(k): head + "".join(line(*row) + "\n" for row in rows if row[0] == k) for k in range(5)}


IN_METRES = {
    "fcd": fcd,
    "ns-2 from SUMO": ns2,
    "SUMO's table": lambda rows: (
        lines([("timestep_time", "vehicle_id", "vehicle_x", "vehicle_y"), *((t, k, x, y) for k, t, x, y in rows)], ";")
        + "999;;;\n"
    ),
    "ONE": lambda rows: "0 400 0 400 0 400\n" + lines((t, k, x, y) for k, t, x, y in rows),
    "table, backwards": lambda rows: lines([("id", "time", "x", "y"), *rows[::-1]], ","),
    "bare, id first": lines,
    "bare, time first": lambda rows: lines((t, k, x, y) for k, t, x, y in rows),
    "bare folder": lambda rows: files(rows, lambda _, t, x, y: f" {t:.7e}\t {x:.7e}\t {y:.7e}", "{}.tsv"),
    "folder": lambda rows: files(rows, lambda _, t, x, y: f"{t},{x},{y}", "{}.csv", "t,x,y\n"),
}
PLT = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8421376\n0\n"
IN_DEGREES = {
    "table": lambda rows: lines([("taxi_id", "timestamp", "lng", "lat"), *rows], ","),
    "ships": lambda rows: lines(
        [("MMSI", "BaseDateTime", "LON", "LAT", "VesselName"), *((k, date(t), x, y, "") for k, t, x, y in rows)], ","
    ),
    "packed dates": lambda rows: lines(
        [("id", "time", "lon", "lat"), *((k, date(t, "%Y%m%d%H%M%S"), x, y) for k, t, x, y in rows)], ","
    ),
    "packed days": lambda rows: lines(
        [("id", "date", "time", "lon", "lat"), *((k, date(t, "%Y%m%d %X"), x, y) for k, t, x, y in rows)]
    ),
    "time last": lambda rows: lines((k, y, x, t) for k, t, x, y in rows),
    "cabs": lambda rows: files(rows[::-1], lambda _, t, x, y: f"{y} {x} 0 {t}"),
    "T-Drive": lambda rows: files(rows, lambda k, t, x, y: f"{k},{date(t)},{x},{y}") | {"9.txt": ""},
    "points": lambda rows: lines(((k, date(t) + "+00", f"POINT({x} {y})") for k, t, x, y in rows), ";"),
    "GeoLife": lambda rows: files(
        rows, lambda _, t, x, y: f"{y},{x},0,9,41772.7,{date(t).replace(' ', ',')}", "{}/Trajectory/20140513.plt", PLT
    ),
}


def assert_matches_sampling(trace, rows, tolerance=1e-6, shift=0):
    times = np.arange(-5, 405, 0.25) + 0.01
    where = {}
    for user in {row[0] for row in rows}:
        t, x, y = np.array([row[1:] for row in rows if row[0] == user]).T
        gaps = np.diff(t, prepend=-np.inf, append=np.inf)
        present = gaps[np.searchsorted(t, times)] <= STEP
        where[user] = np.where(present, [np.interp(times, t, x), np.interp(times, t, y)], np.nan)
    contacts = contacts_of(trace)
    assert (len(trace.users), len(contacts) > 5) == (len(where), True)
    for a, b in itertools.combinations(sorted(where), 2):
        distance, met = np.hypot(*(where[a] - where[b])), np.zeros(len(times), bool)
        for _, _, start, end in (contact for contact in contacts if contact[:2] == (a, b)):
            met |= (start - shift <= times) & (times <= end - shift)
        assert ((met == (distance <= RANGE)) | (np.abs(distance - RANGE) < tolerance)).all()


def on_earth(rows, lon, lat):
    """Metres east and north of a point as degrees, by the ellipsoid's two radii of curvature there."""
    squeeze = 1 - 0.00669438 * math.sin(math.radians(lat)) ** 2
    north, east = 6378137 * (1 - 0.00669438) / squeeze**1.5, 6378137 / squeeze**0.5 * math.cos(math.radians(lat))
    return [
        (
            k,
            NOON + t,
            round((lon + math.degrees(x / east) + 180) % 360 - 180, 8),
            round(lat + math.degrees(y / north), 8),
        )
        for k, t, x, y in rows
    ]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("writer", IN_METRES)
def test_metres_match_sampled_distances(tmp_path, writer, seed):
    rows = walks(seed)
    trace = read_trace(save(tmp_path, IN_METRES[writer](rows)), radio_range=RANGE)
    assert_matches_sampling(trace, rows)
    assert trace.reading.warnings == ()


@pytest.mark.parametrize("writer", IN_DEGREES)
def test_degrees_match_sampled_distances(tmp_path, writer):
    rows = walks(0)
    trace = read_trace(save(tmp_path, IN_DEGREES[writer](on_earth(rows, 116.3, 39.9))), radio_range=RANGE)
    assert_matches_sampling(trace, rows, 0.01, NOON)


@pytest.mark.parametrize(("lon", "lat"), [(-78.5, 0), (15.6, 78.2), (-70.9, -53.2), (179.998, -16.8), (-0.002, 51.5)])
def test_distances_are_right_anywhere(tmp_path, lon, lat):
    rows = walks(1)
    trace = read_trace(save(tmp_path, IN_DEGREES["table"](on_earth(rows, lon, lat))), radio_range=RANGE)
    assert_matches_sampling(trace, rows, 0.02, NOON)


def test_users_meet_across_the_pole_and_not_through_the_earth(tmp_path):
    """A ten-thousandth of a degree is 11.17 m there."""
    spots = [(1, 0, 89.9999), (2, 180, 89.9999), (3, 0, -89.9999)]
    path = save(tmp_path, IN_DEGREES["table"]([(k, t, x, y) for k, x, y in spots for t in (0, 9)]))
    assert [contacts_of(read_trace(path, radio_range=metres)) for metres in (22.3, 22.4)] == [[], [(1, 2, 0, 9)]]


def test_fcd_and_its_ns2_export_give_the_same_bits(tmp_path):
    traces = [read_trace(save(tmp_path, write(walks(2))), radio_range=RANGE) for write in (fcd, ns2)]
    assert traces[0].digest() == traces[1].digest()


@pytest.mark.parametrize(
    ("options", "spans"),
    [
        ({}, [(10, 20), (900, 910)]),
        ({"max_gap": 879}, [(10, 20), (900, 910)]),
        ({"max_gap": 880}, [(10, 910)]),
        ({"max_gap": 5}, [(10, 10), (20, 20), (900, 900), (910, 910)]),
        ({"presence": "always"}, [(0, 910)]),
    ],
)
def test_a_long_gap_is_an_absence(tmp_path, options, spans):
    rows = [("id", "t", "x", "y"), (1, 0, 0, 0), *((k, t, 5 * k - 5, 0) for k in (1, 2) for t in (10, 20, 900, 910))]
    trace = read_trace(save(tmp_path, lines(rows, ",")), radio_range=9, **options)
    assert contacts_of(trace) == [(1, 2, *span) for span in spans]


def test_a_second_reading_sees_a_new_range_other_users_and_a_changed_file(tmp_path):
    path = save(tmp_path, "id,t,x,y\n1,0,0,0\n2,0,5,0\n3,0,12,0\n")
    assert [len(read_trace(path, radio_range=metres)) for metres in (6, 20, 8, 6)] == [1, 3, 2, 1]
    assert contacts_of(read_trace(path, users="2-3", radio_range=20)) == [(2, 3, 0, 0)]
    save(tmp_path, "id,t,x,y\n1,0,0,0\n2,0,5,0\n3,0,99,0\n")
    assert len(read_trace(path, radio_range=20)) == 1


def test_one_name_in_two_spellings_is_one_path_at_every_range(tmp_path):
    path = save(tmp_path, "id,t,x,y\nCAR,0,0,0\ncar,10,10,0\nbus,0,5,0\nbus,10,5,0\n")
    for metres in (2, 3):
        trace = read_trace(path, radio_range=metres)
        assert contacts_of(trace) == [("bus", "car", pytest.approx(5 - metres), pytest.approx(5 + metres))]
        assert trace.users.tolist() == ["bus", "car"]


def test_receivers_without_a_fix_do_not_meet(tmp_path):
    rows = [(k, t, *((0, 0) if t == 10 else (11 + k, 48))) for k in (1, 2) for t in (0, 10, 20)]
    assert len(read_trace(save(tmp_path, IN_DEGREES["table"](rows)), radio_range=50)) == 0


def test_ids_and_steps_that_both_count_from_zero_are_told_apart(tmp_path):
    rows = [(k, t, 30 * k + t, 500 - 30 * k + (k * t) % 3) for k in range(5) for t in range(9)]
    named = read_trace(save(tmp_path, IN_METRES["table, backwards"](rows)), radio_range=43)
    for writer in ("bare, id first", "bare, time first"):
        path = save(tmp_path, IN_METRES[writer](rows))
        assert contacts_of(read_trace(path, radio_range=43)) == contacts_of(named) != []
        with pytest.raises(InputError, match="holds positions"):
            read_trace(path)


def test_frames_that_skip_some_are_told_from_ids(tmp_path):
    rng = np.random.default_rng(0)
    rows = [(10 * frame, k, *rng.uniform(0, 9, 2).round(2)) for frame in (1, 2, 3, 4, 9, 10) for k in range(1, 5)]
    assert read_trace(save(tmp_path, lines(rows)), radio_range=3).users.tolist() == [1, 2, 3, 4]


def test_an_export_may_keep_the_ids_of_sumo(tmp_path):
    rows = [(f"flow0.{k}", *rest) for k, *rest in walks(2)]
    traces = [read_trace(save(tmp_path, write(rows)), radio_range=RANGE) for write in (fcd, ns2)]
    assert contacts_of(traces[0]) == contacts_of(traces[1]) != []


def test_sumos_table_with_persons_gives_vehicles_and_persons(tmp_path):
    header = ("timestep_time", "vehicle_id", "vehicle_x", "vehicle_y", "person_id", "person_x", "person_y")
    rows = [*((t, k, x, y, "", "", "") for k, t, x, y in walks(0)), (0, "", "", "", "ann", 1, 1)]
    trace = read_trace(path := save(tmp_path, lines([header, *rows], ";")), radio_range=RANGE)
    assert trace.users.tolist() == [*"01234", "ann"]
    cars = read_trace(path, radio_range=RANGE, users=list("01234"))
    assert_matches_sampling(cars, [(str(k), *fix) for k, *fix in walks(0)])


def test_frames_taken_for_seconds_are_doubted(tmp_path):
    path = save(tmp_path, lines((k, 25 * t, x, y) for k, t, x, y in walks(0)))
    assert "time_unit" in " ".join(read_trace(path, radio_range=RANGE).reading.warnings)
    assert_matches_sampling(read_trace(path, radio_range=RANGE, time_unit="1/25s"), walks(0))


MUNICH = on_earth(walks(0), 11.5, 48.1)
LAUGHS = '<!DOCTYPE fcd-export [<!ENTITY a "ha"><!ENTITY b "&a;&a;&a;">]>\n<fcd-export>&b;</fcd-export>'
OUTSIDE = '<!DOCTYPE fcd-export [<!ENTITY a SYSTEM "other.txt">]>\n<fcd-export>&a;</fcd-export>'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines([("id", "t", "x", "y"), *MUNICH], ","), "too little to be metres.*coordinates"),
        (lines(((k, date(t), x, y) for k, t, x, y in MUNICH), ","), "'id,time,lat,lon' or 'id,time,lon,lat'"),
        ("id,t,lat,lon\n1,0,116.3,39.9\n", "line 2: lat must be within ±90"),
        ("id,frame,x,y\n1,1,0,0\n1,2,5,5\n", "How long is a step"),
        ("who,when,east,north\n1,1,0,0\n1,2,5,5\n", "which columns hold the positions"),
        ("id,t,x,y\nann,1,0,0\nann,2,5,5\nTotal,3,5,5\n", "line 4: 'Total' begins a row of totals"),
        (lines((t, 37 * k, 900 * k + t + 0.5, 500.5) for t in range(9) for k in range(5)), "order of its columns"),
        ("id,t,x,y\n" + "1,20140228120000,0,0\n" * 20 + "1,20140230120000,5,5\n", "line 22: time has no such date"),
        (LAUGHS, "entities"),
        (OUTSIDE, "entities"),
        (fcd(walks(0))[:-40], "ends in the middle"),
    ],
    ids=lambda value: value[:20],
)
def test_positions_that_are_ambiguous_or_unsafe_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(save(tmp_path, text), radio_range=RANGE)


def test_too_many_contacts_are_refused(tmp_path):
    with pytest.raises(TooLargeError, match="max_contacts"):
        read_trace(save(tmp_path, fcd(walks(0))), radio_range=RANGE, max_contacts=3)
