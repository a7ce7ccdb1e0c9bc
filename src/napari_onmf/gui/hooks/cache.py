"""The menu's command that shows, clears and limits the disk cache."""

from napari_onmf.core import disk_cache
from napari_onmf.core.errors import InputError
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.worker import describe_error, notify

_CLEAR, _LIMIT = "Clear", "Set the limit…"


def manage_cache() -> None:
    """Say how full the cache is, and offer to clear or limit it."""
    try:
        purpose = "It lets large files reopen quickly. Clearing it loses none of your work."
        answer = dialogs.ask(f"{disk_cache.describe()}\n\n{purpose}", _LIMIT, _CLEAR)
        if answer == _CLEAR:
            disk_cache.clear()
        elif answer == _LIMIT:
            question = "The most to keep, in gigabytes. 0 turns the cache off."
            if (text := dialogs.ask_for_text(question, f"{disk_cache.limit_gb():g}")) is None:
                return
            disk_cache.set_limit_gb(text.replace(",", "."))
        if answer is not None:
            notify(disk_cache.describe())
    except (InputError, OSError) as error:
        notify(describe_error(error))
