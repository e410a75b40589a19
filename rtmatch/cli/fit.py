"""`rtmatch fit`: from logs to a model file and a verdict."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import rtmatch
from rtmatch.cli.log_options import log_options
from rtmatch.cli.options import INPUT_FILE, NAMES, OUTPUT_FILE, check_output, is_typed, json_option
from rtmatch.cli.terminal import print_json, progress_bar
from rtmatch.logs.names import folded

if TYPE_CHECKING:
    from rtmatch.logs.reading import Log
    from rtmatch.logs.stretches import Place
    from rtmatch.model.model import Model

_WHOLE = re.compile(r"(?<![\w.])\d+$")
_DECIMAL_COMMA = re.compile(r",\d")


def _formulas(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    """Part each text at the commas that lie outside brackets."""
    formulas = []
    for text in texts:
        depth = start = 0
        for position, letter in enumerate(text):
            depth += (letter in "([") - (letter in ")]")
            if letter == "," and depth == 0:
                if _DECIMAL_COMMA.match(text, position) and _WHOLE.search(text, 0, position):
                    raise click.BadParameter(f"{text!r} has a decimal comma; write a point")
                formulas.append(text[start:position].strip())
                start = position + 1
        formulas.append(text[start:].strip())
    return formulas


def _lag(_: click.Context, __: click.Parameter, text: str) -> int | str:
    if text.lower() == "auto":
        return "auto"
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise click.BadParameter(f"{text!r} is neither a whole number of samples nor 'auto'")
    return int(text)


def _formula_option(flag: str, metavar: str, text: str) -> Any:
    return click.option(flag, multiple=True, metavar=metavar, callback=_formulas, help=text)


@click.command()
@click.argument("logs", nargs=-1, required=True, type=INPUT_FILE)
@log_options
@_formula_option("--terms", "TERM", "A nonlinear term; repeat it, or 'none'.  [default: auto]")
@click.option(
    "--lag",
    default="auto",
    show_default=True,
    callback=_lag,
    metavar="N",
    help="Samples that a law looks back.",
)
@_formula_option("--candidates", "TERM", "One more term for the search to try.")
@_formula_option("--h", "FORMULA", "The input map, one formula an input.")
@_formula_option("--h-inverse", "FORMULA", "Its inverse, in h1, h2, ...")
@_formula_option("--output-map", "FORMULA", "One formula an output, or 'none'.  [default: auto]")
@_formula_option("--output-map-inverse", "FORMULA", "Its inverse, in z1, z2, ...")
@click.option("--feedthrough/--no-feedthrough", help="Whether u(t) may act on y(t).")
@click.option(
    "--refine/--no-refine",
    default=None,
    help="Refine on multi-step error.  [default: after a search, where it pays]",
)
@click.option(
    "--angles",
    type=NAMES,
    help="Outputs that wrap round, as NAME or NAME=TURN; or 'none'.  [default: recognised]",
)
@click.option(
    "-o",
    "--model",
    "--output",
    "output",
    type=OUTPUT_FILE,
    default="model.npz",
    show_default=True,
    help="The model file.",
)
@click.option(
    "--details", is_flag=True, help="Print long equations, the rank and the excited band."
)
@json_option
def command(
    logs: tuple[Path, ...],
    reading: dict[str, Any],
    output: Path,
    details: bool,
    as_json: bool,
    **structure: Any,
) -> None:
    """Fit a model to one or more LOGS of a plant, and say how far to trust it.

    \b
    rtmatch fit log.csv --inputs voltage --outputs angle
    rtmatch fit log.csv --inputs 1 --outputs 2 --terms "sin(y1)" --lag 3
    """
    from rtmatch.logs.reading import read_with_places, stated_columns
    from rtmatch.logs.request import Request
    from rtmatch.report.verdict_text import describe

    check_output(output, logs, ".npz")
    if is_typed("terms") and not is_typed("candidates") and structure["terms"] != ["auto"]:
        structure["candidates"] = []  # those in a settings file serve the search alone
    structure["output_map"] = _output_map(
        structure["output_map"], structure.pop("output_map_inverse")
    )
    if not reading.keys() >= {"inputs", "outputs"}:
        reading = stated_columns(logs[0], reading) | reading
    with progress_bar("Reading") as progress:
        log, places = read_with_places(logs, Request(**reading))
        structure["angles"] = _angles(structure["angles"], reading["outputs"], log)
        with _naming_lines(log, places, with_files=len(logs) > 1):
            model = _fit(log, progress=progress, **structure)
    model.save(output)
    samples = sum(map(len, log.u))
    if as_json:
        print_json({"model": str(output), "samples": samples} | _facts(model))
        return
    click.echo(describe(model, model.findings["verdict"], details))
    if model.sample_time is None:
        pace = "The log has no times, so the model has no sample time; --sample-time gives it one."
    else:
        pace = f"The sample time is {model.sample_time:g} s."
    click.echo(f"\nWrote {output}, fitted on {samples} samples. {pace}")


@contextmanager
def _naming_lines(log: "Log", places: Sequence["Place"], with_files: bool) -> Iterator[None]:
    """Let `fit` name a wild reading by its line in the file, and not by its row in an array."""
    from rtmatch.identify.cleaning import WildReadingsWarning

    def show(message: Any, *details: Any, **more: Any) -> None:
        def where(stretch: int, row: int) -> str:
            channel = len(log.input_names) + log.output_names.index(message.output)
            source, place = places[stretch](row, channel)
            return f"{place} of {source}" if with_files else place

        is_wild = isinstance(message, WildReadingsWarning)
        usual(message.worded(where) if is_wild else message, *details, **more)

    usual, warnings.showwarning = warnings.showwarning, show
    try:
        yield
    finally:
        warnings.showwarning = usual


def _angles(words: Sequence[str] | None, chosen: Sequence[str | int], log: "Log") -> Any:
    """Return `fit`'s keyword. An angle goes by its name, or as it was written after --outputs."""
    if not words or [word.lower() for word in words] == ["auto"]:
        return "auto"
    if [word.lower() for word in words] == ["none"]:
        return None
    names = {folded(name): name for name in log.output_names}
    if len(chosen) == len(log.output_names):
        names |= dict(zip(map(folded, map(str, chosen)), log.output_names, strict=True))
    angles: dict[str, float | str | None] = {}
    for word in words:
        spelling, _, turn = (part.strip() for part in word.partition("="))
        name = names.get(folded(spelling), spelling)
        try:
            angles[name] = float(turn)
        except ValueError:
            angles[name] = turn.lower() or None
    return angles


def _output_map(forward: list[str], inverse: list[str]) -> Any:
    words = [text.lower() for text in forward]
    if not inverse and words in ([], ["auto"], ["none"]):
        return None if words == ["none"] else "auto"
    if not forward or not inverse:
        raise click.UsageError(
            "--output-map and --output-map-inverse go together, such as 'log(y1)' and 'exp(z1)'"
        )
    return forward, inverse


def _fit(log: "Log", terms: list[str], h: list[str], h_inverse: list[str], **others: Any) -> Any:
    word = terms[0].lower() if len(terms) == 1 else None
    return rtmatch.fit(
        log.u,
        log.y,
        "auto" if word == "auto" or not terms else [] if word in ("none", "") else terms,
        p=log.p,
        h=h or None,
        h_inverse=h_inverse or None,
        sample_time=log.sample_time,
        input_names=log.input_names,
        output_names=log.output_names,
        scheduling_names=log.scheduling_names,
        **others,
    )


def _facts(model: "Model") -> dict[str, Any]:
    return {
        **vars(model.names),
        "sample_time": model.sample_time,
        "terms": model.terms,
        "lag": model.lag,
        "angles": model.angles,
        "equations": str(model).splitlines(),
        "rank": model.findings["rank"],
        "verdict": model.findings["verdict"],
    }
