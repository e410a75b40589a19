"""The TOML settings file. Its keys are the commands' own flags, so the two cannot drift apart."""

import csv
import io
import tomllib
from pathlib import Path
from typing import Any, cast

import click

from rtmatch.errors import RtmatchError
from rtmatch.logs.names import did_you_mean

VERSION = 1
MAX_BYTES = 2**20
# One command writes these files and another reads them: a shared value would be overwritten.
NEVER_SHARED = ("output", "log", "report")
# For these commands, such a key means something else than for the rest, and must be in their table.
_OWN = {"record": ("model", "setpoints")}
_SIGNALS = ("reference", "schedule", "drive")
_PATH = "rtmatch.settings"


def config_option() -> click.Option:
    """Return `--config`, which may stand before or after a command's name."""
    return click.Option(
        ["--config"],
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        is_eager=True,
        expose_value=False,
        callback=_apply,
        help="TOML file of settings; flags override it.",
    )


def settings_file() -> Path | None:
    """Return the file that the running command took settings from."""
    ctx = click.get_current_context(silent=True)
    return ctx.meta.get(_PATH) if ctx else None


def _apply(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    path = ctx.meta[_PATH] = path or ctx.meta.get(_PATH)
    if path is None or ctx.parent is None:
        return
    settings = _read(path)
    _check_keys(path, settings, ctx.parent)
    shared = {key: value for key, value in settings.items() if not isinstance(value, dict)}
    for key in _OWN.get(ctx.command.name or "", ()):
        shared.pop(key, None)
    chosen = shared | settings.get(ctx.command.name or "", {})
    ctx.default_map = {
        str(parameter.name): _as_typed(key, chosen[key], parameter, path)
        for key, parameter in keys_of(ctx.command).items()
        if key in chosen
    }


def keys_of(command: click.Command) -> dict[str, click.Parameter]:
    """Return a command's arguments and flags by their keys in the file."""
    return {
        flag.lstrip("-").replace("-", "_"): parameter
        for parameter in command.params
        for flag in parameter.opts
        if parameter.expose_value and (flag.startswith("--") or not flag.startswith("-"))
    }


def _read(path: Path) -> dict[str, Any]:
    from rtmatch.logs.text.decoding import decode

    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise RtmatchError(f"{path} is over {MAX_BYTES} bytes long; is it a settings file?")
    try:
        settings = _with_underscores(tomllib.loads(decode(content, path.name)), path)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise RtmatchError(f"{path} is not valid TOML: {error}") from None
    version = settings.pop("version", VERSION)
    if str(version) != str(VERSION):
        raise RtmatchError(
            f"{path} has version {version!r}, and this rtmatch reads settings of version "
            f"{VERSION}; upgrade rtmatch, or correct the file"
        )
    return settings


def _with_underscores(table: dict[str, Any], path: Path) -> dict[str, Any]:
    plain: dict[str, Any] = {}
    for spelling, value in table.items():
        key = spelling.replace("-", "_")
        if key in plain:
            raise RtmatchError(f"{path} sets {key!r} twice; remove one")
        plain[key] = _with_underscores(value, path) if isinstance(value, dict) else value
    return plain


def _check_keys(path: Path, settings: dict[str, Any], root: click.Context) -> None:
    """Check the whole file, so that a slip shows at the first command and not at the last."""
    group = cast(click.Group, root.command)
    known = {
        name: keys_of(cast(click.Command, group.get_command(root, name)))
        for name in group.list_commands(root)
    }
    anywhere = {key for keys in known.values() for key in keys}
    for key, value in settings.items():
        if isinstance(value, dict):
            _check_table(path, key, value, known)
        elif key in NEVER_SHARED:
            raise RtmatchError(
                f"{path}: {key!r} is a different file for each command; "
                "move it under a table such as [fit]"
            )
        elif key not in anywhere:
            raise RtmatchError(f"{path}: unknown key {key!r}{did_you_mean(key, anywhere)}")


def _check_table(path: Path, name: str, table: dict[str, Any], known: dict[str, Any]) -> None:
    if name not in known:
        raise RtmatchError(f"{path}: unknown table [{name}]{did_you_mean(name, known)}")
    for key in table:
        if key not in known[name]:
            homes = [f"[{other}]" for other, keys in known.items() if key in keys]
            hint = f"; it belongs under {' or '.join(homes)}" if homes else ""
            raise RtmatchError(
                f"{path}: unknown key {key!r} in [{name}]{hint or did_you_mean(key, known[name])}"
            )


def _as_typed(key: str, value: Any, parameter: click.Parameter, path: Path) -> str | list[str]:
    """Return a value as it would be typed after its flag, so that the same checks apply."""
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, dict | list) for item in items):
        raise RtmatchError(f"{path}: {key!r} is nested; give it a number, a text or a list of them")
    words = [_beside(path, str(item), key, parameter) for item in items]
    if isinstance(value, list) and parameter.type.name in ("names", "numbers"):
        line = io.StringIO()
        csv.writer(line, lineterminator="").writerow(words)
        words = [line.getvalue()]
    if parameter.multiple or parameter.nargs != 1:
        return words
    if len(words) != 1 and key not in _SIGNALS:
        raise RtmatchError(f"{path}: {key!r} is a list; give it one value")
    return ";".join(words)


def _beside(path: Path, word: str, key: str, parameter: click.Parameter) -> str:
    """Make a file's name relative to the settings file, wherever the command is started."""
    if isinstance(parameter.type, click.Path) or (key == "connect" and "://" not in word):
        return str(path.parent / Path(word).expanduser())
    if key in (*_SIGNALS, "setpoints") and any(
        (path.parent / name).is_file() for name in (word, word.split(":")[0])
    ):
        return str(path.parent / word)
    return word
