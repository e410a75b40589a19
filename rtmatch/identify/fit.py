"""`rtmatch.fit`: from what a user has recorded to a model."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.identify.checks import check_data
from rtmatch.identify.cleaning import Angles, clean
from rtmatch.identify.output_map import behind, given_map, in_front
from rtmatch.identify.search.automatic import find_model, parse_candidates
from rtmatch.identify.search.request import Request
from rtmatch.identify.verdict.judge import judge
from rtmatch.limits import MAX_LAG
from rtmatch.model.model import Model
from rtmatch.model.recording import as_recordings, column_names
from rtmatch.signals import as_count, as_floats
from rtmatch.terms.basis import Basis, Names, Texts


def fit(
    u: Any,
    y: Any,
    terms: Texts | None = "auto",
    lag: int | Literal["auto"] = "auto",
    p: Any = None,
    h: Texts | None = None,
    h_inverse: Texts | None = None,
    feedthrough: bool = False,
    *,
    candidates: Texts = (),
    output_map: tuple[Texts, Texts] | Literal["auto"] | None = "auto",
    sample_time: float | None = None,
    refine: bool | None = None,
    angles: Angles = "auto",
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    scheduling_names: Sequence[str] | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Model:
    """Fit a plant's laws to a recording.

    Args:
        u, y, p: Inputs, outputs and known scheduling signals, each (samples, channels): arrays,
            lists, DataFrames or Series. Lists of those hold several recordings of one plant.
            Masked values count as missing.
        terms: Nonlinear terms as text, such as ["sin(y1)", "1"]; [] for a linear plant; or
            "auto" to search for them.
        lag: How many samples a law looks back, or "auto".
        h, h_inverse: A map that the inputs pass through first, and its right inverse, one
            formula an input.
        feedthrough: Whether u(t) may act on y(t).
        candidates: More terms for the search to try.
        output_map: A monotone map z(y) behind which the laws hold, with its inverse, such as
            ("log(y1)", "exp(z1)"); None; or "auto", to find one where the search for terms does.
        sample_time: Seconds between samples. The link checks it against the plant's.
        refine: Whether to refine noisy laws on their free runs. By default they are, where that
            gains more than it costs their predictions.
        angles: The outputs that wrap round: their names, or a dict of each one's full turn, such
            as {"shaft": 4096}. "auto" recognises them, and None marks none.
        input_names, output_names, scheduling_names: The channels' names, which terms may use.
            By default, a DataFrame's column names or u1.., y1.., p1...
        progress: Called with a stage's name and the share done.
    """
    recordings = as_recordings(u, y, p, bridge=True)
    first = recordings[0]
    sizes = (first.u.shape[1], first.y.shape[1], first.p.shape[1])
    names = _names(sizes, (u, y, p), (input_names, output_names, scheduling_names))
    recordings, turns = clean(recordings, names.outputs, angles)
    search_terms = _is_auto(terms)
    given_lag = None if _is_auto(lag) else as_count(lag, "lag", 0 if feedthrough else 1, MAX_LAG)
    seconds = None if sample_time is None else _seconds(sample_time)
    candidates = [candidates] if isinstance(candidates, str) else list(candidates)
    if candidates and not search_terms:
        raise RtmatchError('candidates serve the search; pass terms="auto", or list them in terms')
    given_terms = () if search_terms or terms is None else terms
    basis = Basis.parse(*sizes, given_terms, h, h_inverse, feedthrough, names)
    given = (
        None
        if output_map is None or _is_auto(output_map)
        else given_map(output_map, names, recordings)
    )
    fitted = behind(given, recordings) if given else recordings
    extra = parse_candidates(basis, candidates, fitted) if search_terms else None
    check_data(basis, fitted)
    # A found map would change what a candidate or a full turn means.
    request = Request(
        basis, given_lag, extra, refine, _is_auto(output_map) and not candidates and not turns
    )

    report = progress or (lambda stage, share: None)
    report("Fitting", 0.0)
    # The matrices are small, so threads only wait for each other, and would change the rounding.
    with threadpool_limits(1, "blas"):
        found = find_model(request, fitted, report)
        found = in_front(given, found, recordings) if given else found
        report("Judging", 0.95)
        model, findings = found.model, found.model.findings | {"verdict": judge(found)}
    report("Judging", 1.0)
    for doubt in findings["rank"]["doubts"]:
        warnings.warn(doubt, RtmatchWarning, stacklevel=2)
    return replace(model, sample_time=seconds, angles=turns, findings=findings)


def _is_auto(choice: object) -> bool:
    return isinstance(choice, str) and choice == "auto"


def _seconds(sample_time: float) -> float:
    value = as_floats(sample_time, "sample_time")
    if value.ndim or not 0 < value < np.inf:
        raise RtmatchError(f"sample_time is {sample_time!r}; pass a positive number of seconds")
    return float(value)


def _names(
    sizes: tuple[int, int, int], signals: Sequence[Any], given: Sequence[Sequence[str] | None]
) -> Names:
    numbered = Names.numbered(*sizes)
    defaults = (numbered.inputs, numbered.outputs, numbered.scheduling)
    groups = []
    for default, signal, chosen in zip(defaults, signals, given, strict=True):
        labels = (column_names(signal) or default) if chosen is None else chosen
        groups.append((labels,) if isinstance(labels, str) else tuple(map(str, labels)))
    every = [name for group in groups for name in group]
    if repeated := [name for name in every if every.count(name) > 1]:
        raise RtmatchError(
            f"two channels are called {repeated[0]!r}; use each column once, or tell them apart "
            "with input_names, output_names and scheduling_names"
        )
    return Names(*groups)
