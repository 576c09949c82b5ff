"""Write contacts in each format, and merge them the slow and obvious way."""

import io
from datetime import UTC, datetime

import pandas as pd


def merged(sightings):
    """Sorted (a, b, start, end) with a < b."""
    contacts = []
    for a, b, start, end in sorted((min(a, b), max(a, b), start, end) for a, b, start, end in sightings if a != b):
        if contacts and contacts[-1][:2] == [a, b] and start <= contacts[-1][3]:
            contacts[-1][3] = max(contacts[-1][3], end)
        else:
            contacts.append([a, b, start, end])
    return [tuple(contact) for contact in contacts]


def contacts_of(trace):
    reading = trace.reading
    assert reading.rows == len(trace) + reading.merged + reading.self_contacts + reading.filtered
    return sorted(trace.to_frame().itertuples(index=False, name=None))


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def slots(sightings):
    return sorted((t, a, b) for a, b, start, end in sightings for t in range(start + 20, end + 1, 20))


def date(seconds, pattern="%Y-%m-%d %H:%M:%S"):
    return datetime.fromtimestamp(seconds, UTC).strftime(pattern)


def one(sightings):
    events = [(start, 0, a, b, "up") for a, b, start, _ in sightings]
    events += [(end, 1, b, a, "down") for a, b, _, end in sightings]
    return lines((t, "CONN", f"p{a}", f"p{b}", state) for t, _, a, b, state in sorted(events))


def parquet(sightings):
    file = io.BytesIO()
    pd.DataFrame(sightings, columns=["source", "target", "start", "end"]).to_parquet(file)
    return file.getvalue()


def observers(sightings):
    return {f"{me}.dat": lines(row[1:] for row in sightings if row[0] == me) for me in {row[0] for row in sightings}}


# Each writer gives a file's content, or a folder's files.
INTERVAL_WRITERS = {
    "haggle": lines,
    "haggle six": lambda rows: lines(((*row, 1, 0) for row in rows), "\t"),
    "haggle-observers": observers,
    "one": one,
    "table": lambda rows: lines(
        [("", "end", "b", "a", "start")] + [(k, e, b, a, s) for k, (a, b, s, e) in enumerate(rows)], ","
    ),
    "table durations": lambda rows: lines(
        [("id1", "id2", "t_ms", "duration_ms")] + [(a, b, s * 1000, (e - s) * 1000) for a, b, s, e in rows], "\t"
    ),
    "table dates": lambda rows: lines(
        [("u", "v", "from", "to")] + [(a, b, date(s), date(e)) for a, b, s, e in rows], ";"
    ),
    "table parquet": parquet,
}
SLOT_WRITERS = {
    "sociopatterns": lambda rows: lines(slots(rows)),
    "sociopatterns classes": lambda rows: lines(((*row, "3B", "MP*") for row in slots(rows)), "\t"),
    "konect": lambda rows: "% sym positive\n" + lines((a, b, 1, t) for t, a, b in slots(rows)),
    "table slots": lambda rows: lines([("time", "node_a", "node_b"), *slots(rows)], ","),
}


def save(folder, content, name="trace"):
    path = folder / name
    if isinstance(content, dict):
        for member, text in content.items():
            save(path, text, member)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
