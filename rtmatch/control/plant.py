"""What rtmatch asks of a plant."""

from typing import Protocol

from numpy.typing import ArrayLike

from rtmatch.signals import Array


class Plant(Protocol):
    """A sampled process. Each sample is one `measure`, then one `apply`.

    A plant may also have:

    - `scheduling()`: the known signals p at this sample, as one row;
    - `u_min`, `u_max`: what the actuators accept;
    - `initial_input`: the input in force before the first `apply` (default: the safe input);
    - `safe_input`: what to apply without a controller (default: the admissible input nearest 0);
    - `read_inputs()`: the inputs in force on a device. When served, such a plant gets no `apply`
      while it is left to another controller, and its `apply` may return False for a failed write;
    - `close()`: called once when serving ends.
    """

    n_inputs: int
    n_outputs: int
    sample_time: float

    def measure(self) -> ArrayLike:
        """Return the newest outputs."""

    def apply(self, u: Array) -> object:
        """Hold `u` until the next sample. A simulated plant advances one sample here."""
