"""Read ns-2 movement files: `$node_(i) set X_ x`, then `$ns_ at t "$node_(i) setdest x y speed"`."""

import re
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.contacts.readers.position_samples import PositionSamples
from mobicache.contacts.readers.registry import is_ns2_companion, trace_format
from mobicache.contacts.readers.trace_builder import Codes, TraceBuilder
from mobicache.contacts.readers.tracks import Floats, Tracks, require_range, require_seconds
from mobicache.tables.numbers import NumberReader
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import WHITESPACE, Rows, quote
from mobicache.tables.table import ReadWarning, Table
from mobicache.tables.text import full_match, to_numpy_mask

Integers = NDArray[np.int64]

_SIMULATOR_STEP = 5.0  # seconds; a mobility model or a person plans longer legs
_VALUE = r'[^\s";}]+'
_COMMAND = (
    rf'^\s*(?:\$ns_?\s+at\s+(?P<time>{_VALUE})\s+["{{]\s*)?\\?\$node_?\((?P<node>[^\s()$\[]+)\)\s+'
    rf"(?:set\s+(?P<axis>[XYZ])_\s+(?P<place>{_VALUE})|"
    rf"setdest\s+(?P<x>{_VALUE})\s+(?P<y>{_VALUE})\s+(?:(?P<z>{_VALUE})\s+)??(?P<speed>{_VALUE}))"
    r'\s*["}]?\s*;?\s*(?:#.*)?$'
)
_NOT_MOVEMENT = r"\s*(#.*)?|.*\$god_?\s.*|\s*set\s+god_.*|.*\$node_?\(\d+\)\s+(start|stop|reset|random-motion)\b.*"
_NODE, _TIME, _X, _Y, _SPEED, _Z, _LINE = range(7)
_AT_THE_START = -np.inf  # the time of a command outside any `at`


def recognise(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that a file holds ns-2 movement commands, or None if it does not."""
    if any(re.match(_COMMAND, text) or text.startswith("$god_") for _, text in table.head):
        return "it has ns-2 movement commands"
    if is_ns2_companion(table):
        raise InputError(f"{table.name} holds no movement commands")
    return None


@trace_format("ns2", recognise, rank=10)
def read_ns2(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """ns-2 movement: start positions, and `setdest` commands that each begin a leg."""
    require_range(table, options)
    require_seconds(table, options)
    parse = partial(
        _commands, builder=builder, numbers=NumberReader(options.decimal, WHITESPACE, table.notes), notes=table.notes
    )
    lines = (Rows(table.name, block.numbers, block.lines) for block in table.blocks())
    commands = np.concatenate([np.empty((0, 7)), *(parsed for _, parsed in builder.bad_rows.parsed(lines, parse))])
    if not len(commands):
        raise InputError(f"{table.name} holds no movement commands")
    is_leg = ~np.isnan(commands[:, _SPEED])
    start = float(commands[np.isfinite(commands[:, _TIME]), _TIME].min(initial=0.0))
    commands[is_leg & (commands[:, _TIME] == _AT_THE_START), _TIME] = start
    commands, heights = _heights_apart(table, commands, is_leg, len(builder.names))
    is_leg = ~np.isnan(commands[:, _SPEED])
    commands = commands[np.lexsort((is_leg, commands[:, _TIME], commands[:, _NODE]))]
    nodes, firsts, owner = np.unique(commands[:, _NODE].astype(np.int32), return_index=True, return_inverse=True)

    first_times = np.minimum.reduceat(np.nan_to_num(commands[:, _TIME], neginf=0.0), firsts).clip(max=0)
    placing = np.isnan(commands[:, _SPEED]) & (commands[:, _TIME] <= first_times[owner])
    homes = np.column_stack([np.full((len(nodes), 2), np.nan), heights[nodes]])
    for axis, column in enumerate((_X, _Y)):
        given = placing & ~np.isnan(commands[:, column])
        homes[owner[given], axis] = commands[given, column]
    first_lines = Rows(table.name, commands[firsts, _LINE].astype(np.int64), None)
    first_lines.require(
        ~np.isnan(homes).any(axis=1),
        lambda k: f"node {builder.names[nodes[k]]} lacks 'set X_' or 'set Y_' to start from",
    )

    bounds = np.searchsorted(owner[~placing], np.arange(len(nodes) + 1))
    moves = np.ascontiguousarray(commands[~placing, _TIME:_LINE])
    _add_movement(table, options, builder, nodes, homes, bounds, moves, start)


def _heights_apart(table: Table, commands: Floats, is_leg: NDArray[np.bool_], nodes: int) -> tuple[Floats, Floats]:
    """Return the commands other than `set Z_`, and the first height for each node's code."""
    has_z, codes = ~np.isnan(commands[:, _Z]), commands[:, _NODE].astype(np.int32)
    sets_z, heights = has_z & ~is_leg, np.full(nodes, np.nan)
    heights[codes[sets_z][::-1]] = commands[sets_z, _Z][::-1]
    if np.isnan(heights[codes[has_z & is_leg]]).any():
        raise _disaster_area_error(table.name)
    if commands[has_z, _Z].any():
        table.notes.append("Heights were left out: distances are in the plane.")
    if sets_z.all():
        raise InputError(f"{table.name} holds no movement commands")
    return commands[~sets_z], np.nan_to_num(heights)


def _disaster_area_error(name: str) -> InputError:
    """Return the error for the ns-2 export of BonnMotion's DisasterArea model, which is not supported."""
    return InputError(
        f"{name} looks like the ns-2 export of BonnMotion's DisasterArea, 'setdest x y speed status'. That model is "
        "not read, since it switches nodes off. If the commands are 'setdest x y z speed', give each node a 'set Z_'"
    )


def _add_movement(
    table: Table,
    options: ReadOptions,
    builder: TraceBuilder,
    nodes: Codes,
    homes: Floats,
    bounds: Integers,
    moves: Floats,
    start: float,
) -> None:
    """Turn ns-2 commands into paths, or into sampled positions if SUMO wrote them, and give those to the trace builder.

    Node k begins at `homes[k]`. Its commands are the rows of `moves` [move, (t, x, y, speed, z)] from `bounds[k]` to
    `bounds[k + 1]`.
    """
    moving = np.diff(bounds) > 0
    firsts, lasts = moves[bounds[:-1][moving]], moves[bounds[1:][moving] - 1]
    step = _common_step(moves, bounds)
    # SUMO writes where a vehicle is, not where it goes, and so its first destination is where it starts.
    sampled = step is not None and (firsts[:, 1:3] == homes[moving, :2]).all(axis=1).mean() >= 0.9
    staggered = (
        step is not None and step <= _SIMULATOR_STEP and max(np.ptp(firsts[:, 0]), np.ptp(lasts[:, 0])) > 2 * step
    )
    seen = options.presence == "seen" or (options.presence is None and (sampled or staggered))
    why = f"Nodes get a setdest every {step:g} s, so each" if step and not options.presence else "Each node"
    if seen:
        table.notes.append(
            f"{why} exists from its first setdest to its last; with presence=always it would wait there."
        )
    else:
        table.notes.append(
            "Nodes wait before their first move and after their last; with presence=seen they would not."
        )
    if seen and sampled:
        table.notes.append("As in SUMO's export, a setdest was read as where the node is at that time.")
        samples = PositionSamples.of(builder, table.name)
        samples.stepped, samples.may_be_degrees, samples.parked = True, True, nodes[~moving].tolist()
        samples.teleports = True
        samples.rows.add(np.repeat(nodes, np.diff(bounds)), *moves.T[:3])
        samples.rows.add(nodes[~moving], np.full((~moving).sum(), firsts[:, 0].min()), *homes[~moving, :2].T)
        return
    from mobicache.contacts.readers.ns2_paths import follow_commands  # loads the compiler

    offsets, points, late_jumps = follow_commands(bounds, moves, homes, start)
    if late_jumps:
        table.notes.append(
            ReadWarning(
                f"Nodes that have arrived and are then moved by 'set' stay there ({late_jumps:,} times). ns-2 itself "
                "moves them towards their last destination again; a setdest at the same time settles it."
            )
        )
    lives = np.tile([start, points[:, 0].max()], (len(nodes), 1))
    lives[moving] = np.column_stack([firsts[:, 0], lasts[:, 0] if step else points[offsets[1:][moving] - 1, 0]])
    builder.pending = Tracks.of_nodes(builder, nodes, offsets, points, lives if seen else None)


def _common_step(moves: Floats, bounds: Integers) -> float | None:
    """Return the seconds between a node's consecutive setdest commands if that is nearly constant, and None
    otherwise.
    """
    owner = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    gaps = np.diff(moves[:, 0])[owner[1:] == owner[:-1]]
    if len(gaps) < 2 or np.isnan(moves[:, 3]).any():
        return None
    step = float(np.median(gaps))
    is_proved = step <= _SIMULATOR_STEP or len(gaps) >= 4 * len(np.unique(owner))
    return step if step > 0 and is_proved and np.isclose(gaps, step, rtol=0.02).mean() >= 0.9 else None


def _commands(block: Rows, builder: TraceBuilder, numbers: NumberReader, notes: list[str]) -> Floats:
    """Parse lines of ns-2 into an array [command, (node's code, time, x, y, speed, z, line)], with NaN for absent
    values.
    """
    parts = pc.extract_regex(block.cells, _COMMAND)
    is_command = to_numpy_mask(parts.is_valid())
    others = block.where(~is_command)
    if (
        full_match(others.cells, r"set RoutingAgent .*").any()
        and to_numpy_mask(pc.not_equal(parts.field("z"), "")).any()
    ):
        raise _disaster_area_error(block.source)
    others.require(
        full_match(others.cells, _NOT_MOVEMENT), lambda row: f"not an ns-2 movement command: {quote(others.cells[row])}"
    )
    if (~full_match(others.cells, r"\s*(#.*)?")).any():
        notes.append("Commands that move no node, such as those for $god_, were passed over.")
    parts, lines = parts.filter(is_command), block.lines[is_command]

    def field(name: str, missing: float = np.nan, least: float = -1e15) -> Floats:
        cells: pa.Array = parts.field(name)
        given = to_numpy_mask(pc.not_equal(cells, ""))
        rows, values = Rows(block.source, lines[given], None), np.full(len(lines), missing)
        values[given] = read = numbers.read(rows, cells.filter(given), name)
        rows.require((read >= least) & (read < 1e15), lambda row: f"{name} {read[row]:g} is out of range")
        return values

    place, speed, time = field("place"), field("speed", least=0), field("time", _AT_THE_START)
    on_x, on_y, on_z = (to_numpy_mask(pc.equal(parts.field("axis"), axis)) for axis in "XYZ")
    x, y, z = (np.where(is_set, place, field(axis)) for is_set, axis in ((on_x, "x"), (on_y, "y"), (on_z, "z")))
    nodes = pc.replace_substring_regex(parts.field("node"), "^0+([0-9]+)$", r"\1").dictionary_encode()
    codes = builder.coded(Rows(block.source, lines, None), nodes)
    return np.column_stack((codes, time, x, y, speed, z, lines))
