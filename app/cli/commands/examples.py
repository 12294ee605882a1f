"""`ems examples`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from app.cli.shared import JsonOption, print_json, print_table
from app.model.errors import InputError


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to copy. Without one, they are listed.")] = None,
    folder: Annotated[Path | None, typer.Argument(help="Where to put it; by default ./NAME.")] = None,
    as_json: JsonOption = False,
) -> None:
    """List the examples, or copy one out."""
    from app.examples import example_names, example_path

    if name is None:
        from app.formats.documents.sites import load_site

        titles = {example: load_site(example_path(example)).name or "" for example in example_names()}
        print_json({"examples": titles}) if as_json else print_table(("Example", "Site"), titles.items())
        return
    sources, folder = sorted(example_path(name).parent.iterdir()), folder or Path(name)
    try:
        for source in sources:
            if (target := folder / source.name).exists() and target.read_bytes() != source.read_bytes():
                raise InputError.at(str(target), "exists and differs from the example; name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        written = [str(shutil.copyfile(source, folder / source.name)) for source in sources]
    except OSError as error:
        raise InputError.at(str(folder), f"cannot be written: {error.strerror}") from None
    print_json({"files": written}) if as_json else print("\n".join(written))
