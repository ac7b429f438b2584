"""`particles schema`"""

import json
from typing import Annotated

import typer

from particles.schema import reference


def command(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the config reference instead.")] = False,
) -> None:
    """Print the JSON Schema of a config, for editors."""
    print(reference.markdown().rstrip() if markdown else json.dumps(reference.json_schema(), indent=2))
