"""Movies and volumes, generated or real: quality and time beside peers."""

from ..options import Options
from ..report import Report
from . import generated, recordings


def run(options: Options) -> Report:
    """Score real stacks if a folder of them is given, and otherwise generated ones."""
    return (recordings if options.raw or options.bright else generated).run(options)
