"""The table of commands. Nothing that this imports may import NumPy, so that `--help` is quick."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import tvrestore
from tvrestore.options import CAPTURE, FILES, FIRST, RUNNING, SOLVING
from tvrestore_cli import terminal
from tvrestore_cli.commands import add_noise, blur, methods, psf, restore, score

FEW_OPTIONS = 20


class Command(TyperCommand):
    """Shows its arguments as they are typed. Typer's own way adds braces and Python types."""

    def collect_usage_pieces(self, ctx: object) -> list[str]:
        return [*(str(it.metavar) for it in self.params if it.param_type_name == "argument"), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """In groups, if there are many. `rich_help_panel` only holds the group's name."""
        records = [
            (getattr(it, "rich_help_panel", None), it.get_help_record(ctx)) for it in self.get_params(ctx)
        ]
        groups = (FIRST, CAPTURE, SOLVING, FILES, RUNNING) if len(records) > FEW_OPTIONS else ("Options",)
        for title in groups:
            with formatter.section(title):
                formatter.write_dl(
                    [it for at, it in records if it and (at if at in groups else groups[-1]) == title]
                )


app = typer.Typer(
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)
app.command("restore", cls=Command)(restore.restore)
app.command("score", cls=Command)(score.score)
app.command("psf", cls=Command)(psf.psf)
app.command("blur", cls=Command)(blur.blur)
app.command("add-noise", cls=Command)(add_noise.add_noise)
app.command("methods", cls=Command)(methods.methods)


def _show_version(asked: bool) -> None:
    if asked:
        terminal.result(f"tvrestore {tvrestore.__version__}")
        raise typer.Exit


@app.callback()
def tvrestore_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Take blur and noise out of images, with no tuning.

    \b
      tvrestore restore noisy.png -o clean.png
      tvrestore restore blurred.tif -o sharp.tif --psf bead.tif
      tvrestore restore shaken.jpg -o steady.png --psf auto
      tvrestore score original.png clean.png

    'tvrestore COMMAND --help' lists a command's options.

    Exit status: 0 done, 1 a gate of 'score' or of --strict was missed, 2 bad usage or input, 3 the work or
    the write failed, 130 interrupted.
    """
