"""`rtmatch sketch`: write the Arduino sketch that a rig file's serial port expects."""

from pathlib import Path

import click

from rtmatch.cli.check import ask_devices
from rtmatch.errors import RtmatchError
from rtmatch.files import replacing


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default="rtmatch_io")
def command(folder: Path) -> None:
    """Write the Arduino sketch into FOLDER, by default rtmatch_io."""
    (text,) = ask_devices("sketch")
    path = folder / f"{folder.resolve().name}.ino"  # as the Arduino IDE wants it
    if path.exists() and path.read_bytes() != text.encode():
        raise RtmatchError(f"{path} exists and would be lost; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(text.encode())
    click.echo(f"Wrote {path}\nNext: open it in the Arduino IDE, and upload it")
