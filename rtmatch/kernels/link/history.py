"""Give the controller every sample in order, with the inputs that the plant really had."""

import math

from rtmatch.kernels import codes
from rtmatch.kernels.link import frames, state
from rtmatch.kernels.link.native import load, store
from rtmatch.kernels.link.operating import choose_input
from rtmatch.kernels.link.sensors import count_readings
from rtmatch.kernels.link.state import Link
from rtmatch.kernels.runtime.foreign import call_step, now_ns
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.runtime.views import vector_at


@subroutine
def take_sample(link: Link, answered: bool) -> bool:
    """Step on `sample`, after any lost before it. Without its preview, do nothing and say so."""
    follows = link.taken >= 0
    gap = link.newest - link.taken - 1 if follows else 0
    misses = link.sample[frames.MISSES]
    # If a sample that never came here had an input, another controller has been at work.
    known = follows and misses >= gap
    continuous = known and gap <= state.MAX_BRIDGE
    bridged = gap if continuous else 0
    now = link.now + 1 + gap
    if not _copy_preview(link, now - bridged, bridged + 1 + link.horizon):
        return False
    if follows:
        link.lost += gap
        link.missed += 0 if link.watching else min(misses, gap + 1)
        link.refills += not continuous
    if known:
        _close_answered_row(link, gap, misses == gap)
    if not continuous:
        # At the first start, a plant that has not been left alone is not kept waiting either.
        link.holding = link.hold if link.now >= 0 else min(link.hold, misses)
    flags = 0 if continuous else codes.RESTART
    if link.holding or not answered:
        flags |= codes.BRIDGE
    link.holding = max(link.holding - 1, 0)
    store(link.shared, state.STEPS_BEGUN, now + 1)
    for index in range(bridged + 1):
        ago = bridged - index
        if now - ago < link.steps:
            _step(link, now - ago, index, ago, codes.BRIDGE if ago else flags)
            if ago:
                _close_row(link, ago)
    store(link.shared, state.STEPS_ENDED, now + 1)
    if now < link.steps:
        count_readings(link)
    if answered:
        choose_input(link)
    else:
        link.row[state.STEP_US] = math.nan
    for i in range(link.nu):
        link.earlier_input[i] = link.sample_reals[frames.SAMPLE_WORDS + link.ny + i]
    link.taken, link.now = link.newest, now
    store(link.shared, state.NEXT_SAMPLE, now + 1)
    return True


@inlined
def _copy_preview(link: Link, first: int, count: int) -> bool:
    store(link.shared, state.NEXT_SAMPLE, first)
    while True:
        edition = load(link.shared, state.EDITION)
        bank = edition & 1
        offset = first - load(link.shared, state.BANK_START + bank)
        if offset < 0 or offset + count > link.bank_rows:
            return False
        source, target = link.banks[bank * link.bank_rows + offset], link.preview[0]
        for k in range(count * (link.ny + link.n_p)):
            target[k] = source[k]
        # A bank is refilled only after the other was published, which this would show.
        if load(link.shared, state.EDITION) == edition:
            return True


@inlined
def _input_of(link: Link, ago: int, i: int) -> float:
    """Input i of the sample `ago` before the newest. Without new ones, it changes once at most."""
    if ago <= max(link.sample[frames.AGE], 1):
        return link.sample_reals[frames.SAMPLE_WORDS + link.ny + i]
    return link.earlier_input[i]


@inlined
def _reading(link: Link, word: int, mask: int, channel: int, lost: int) -> float:
    missing = lost or link.sample[mask] >> channel & 1
    return math.nan if missing else link.sample_reals[word + channel]


@subroutine
def _step(link: Link, now: int, index: int, ago: int, flags: int) -> None:
    """Step on the sample `ago` before the newest, and open its row."""
    ny, row = link.ny, link.row
    signals = vector_at(row, state.SIGNALS)
    for j in range(ny):
        signals[j] = link.preview[index][j]
        y = _reading(link, frames.SAMPLE_WORDS, frames.MISSING_Y, j, ago)
        signals[ny + j] = link.measurement[j] = y
    for i in range(link.nu):
        link.applied[i] = _input_of(link, ago + 1, i)
    for k in range(link.n_p):
        p = _reading(link, frames.SAMPLE_WORDS + ny + link.nu, frames.MISSING_P, k, ago)
        signals[2 * ny + link.nu + k] = p
        link.schedule[0][k] = p
        for t in range(1, link.horizon + 1):
            forecast = link.preview[index + t][ny + k]
            link.schedule[t][k] = p = p if math.isnan(forecast) else forecast
    for t in range(link.horizon):
        for j in range(ny):
            link.reference[t][j] = link.preview[index + 1 + t][j]
    start = now_ns()
    row[state.STATUS] = call_step(link.entry, link.workspace, flags | codes.APPLIED)
    row[state.STEP_US] = math.nan if ago else 1e-3 * (now_ns() - start)
    for i in range(link.nu):
        advised = link.watching and not flags & codes.BRIDGE
        signals[2 * ny + link.nu + link.n_p + i] = link.command[i] if advised else math.nan
    row[state.SAMPLE] = now
    row[state.EDITS] = link.shared[state.EDITS_TAKEN]
    row[state.ROUND_TRIP_US] = math.nan
    row[state.LATENESS_US] = math.nan if ago else 1e6 * link.sample_reals[frames.LATENESS]


@subroutine
def _close_answered_row(link: Link, gap: int, in_time: bool) -> None:
    if in_time:
        for i in range(link.nu):
            link.earlier_input[i] = min(max(link.input[i], link.plant_min[i]), link.plant_max[i])
    if gap == 0 and link.sample_reals[frames.ROUND_TRIP] > 0:
        link.row[state.ROUND_TRIP_US] = 1e6 * link.sample_reals[frames.ROUND_TRIP]
    _close_row(link, gap + 1)


@subroutine
def _close_row(link: Link, ago: int) -> None:
    for i in range(link.nu):
        link.row[state.SIGNALS + 2 * link.ny + i] = _input_of(link, ago, i)
    written = link.shared[state.WRITTEN]
    if written - load(link.shared, state.READ) >= link.ring_rows:
        link.overruns += 1
        return
    slot = link.ring[written % link.ring_rows]
    for k in range(link.row_width):
        slot[k] = link.row[k]
    store(link.shared, state.WRITTEN, written + 1)
