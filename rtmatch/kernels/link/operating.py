"""The operator's hand in the compiled loop: changed settings, and inputs in manual."""

import math

from rtmatch.kernels.link import state
from rtmatch.kernels.link.native import load, store, store_at
from rtmatch.kernels.link.state import Link
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.solver.arithmetic import clip


@subroutine
def take_edits(link: Link) -> None:
    """Write the words that another thread has prepared. Each change is published whole."""
    given = load(link.shared, state.EDITS_GIVEN)
    if given > link.shared[state.EDITS_TAKEN]:
        for k in range(link.shared[state.EDITS_TAKEN], given):
            edit = link.edits[k % link.edit_rows]
            store_at(edit[0], edit[1])
        store(link.shared, state.EDITS_TAKEN, given)


@inlined
def choose_input(link: Link) -> None:
    """Fill `input` from the controller's command and the manual values, within the limits."""
    for i in range(link.nu):
        present, low, high = link.applied[i], link.u_min[i], link.u_max[i]
        if link.watching:
            link.input[i] = present
        elif math.isnan(link.manual[i]):
            link.input[i] = link.command[i]
        else:
            if link.manual[i] == state.HOLD:
                link.manual[i] = clip(present, low, high)
            ramped = clip(link.manual[i], present - link.du_max[i], present + link.du_max[i])
            link.input[i] = clip(ramped, low, high)
