"""The ``napari-onmf`` command. It needs no Qt and no display."""

import signal
import sys
import threading
from collections.abc import Sequence

from napari_onmf.core.errors import InputError

SUCCESS, FILE_FAILED, BAD_COMMAND, INTERRUPTED = 0, 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.
    """
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):  # a name that the console cannot show must not be fatal
            stream.reconfigure(errors="backslashreplace")
    # A batch system ends a job with SIGTERM. Only the main thread may say what that does.
    in_charge = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_charge else None
    try:
        # Imported here, so that Ctrl-C during the seconds that imports take is clean too.
        from napari_onmf.cli.parser import build_parser

        options = build_parser().parse_args(argv)
        if options.command == "info":
            from napari_onmf.cli.info import show_info as command
        elif options.command == "cache":
            from napari_onmf.cli.cache import manage_cache as command
        elif options.command == "study":
            from napari_onmf.cli.study import run_study as command
        else:
            from napari_onmf.cli.segment import segment_files as command
        return SUCCESS if command(options) else FILE_FAILED
    except (InputError, OSError) as error:
        print(f"napari-onmf: {error}", file=sys.stderr)
        return BAD_COMMAND
    except KeyboardInterrupt:
        print("\nnapari-onmf: interrupted. Give the same command to go on.", file=sys.stderr)
        return INTERRUPTED
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
