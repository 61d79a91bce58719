"""The command `app`."""

import click


@click.command()
@click.argument("paths", nargs=-1, metavar="[PATH...]")
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="[default: 0, any free port]")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@click.option("--folder", metavar="DIR", help="Where results are kept.  [default: cytobayes-results, in your home]")
def app(paths: tuple[str, ...], port: int, no_browser: bool, folder: str | None) -> None:
    """Open a page in your browser, where you drop files and get the answers.

    It runs on this computer alone, and needs no network. A PATH is a bead file, a folder of them or a saved result, and
    opens at once. Stop it with Ctrl-C.
    """
    from cytobayes.app.serve import serve

    serve(paths, port, not no_browser, folder, click.echo)
