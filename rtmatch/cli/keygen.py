"""`rtmatch keygen`."""

from pathlib import Path

import click

from rtmatch.link.keys import write_keys


@click.command()
@click.argument("folder", default=".", type=click.Path(file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Write plant.key and controller.key into FOLDER, for an encrypted link.

    Each end gets its own file, and admits only the holder of the other.
    """
    plant, controller = write_keys(folder)
    click.echo(f"Wrote {plant}: pass it as --key to the plant.")
    click.echo(f"Wrote {controller}: pass it as --key to `rtmatch run` and `rtmatch record`.")
