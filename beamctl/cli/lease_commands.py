"""`beamctl lease`."""

from typing import Annotated

from typer import Argument, Option, Typer

import beamctl
from beamctl.cli import options
from beamctl.cli.output import finish, say

app = Typer(no_args_is_help=True, help="Hold the bench, so that nobody else can change it.")


@app.command()
def take(
    holder: Annotated[str, Argument(help="Your name, as others will see it.")],
    minutes: Annotated[float, Option(help="It lapses this long after its last use.")] = 60,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Take the lease, and print its token."""
    with beamctl.Client(url) as client:
        lease = client.take_lease(holder, seconds=minutes * 60)
    finish(lease, as_json, lambda _: say(f"export BEAMCTL_LEASE={lease['token']}"))


@app.command()
def release(
    force: Annotated[bool, Option("--force", help="Release someone else's.")] = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Give the lease back."""
    with beamctl.Client(url) as client:
        client.release_lease(force=force)
    finish({"lease": None}, as_json, lambda _: say("The bench is free. Unset BEAMCTL_LEASE."))
