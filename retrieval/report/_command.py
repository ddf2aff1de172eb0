"""A run's command, quoted for the shell of the platform that ran it."""

import re
import shlex
from collections.abc import Sequence


def command_line(words: Sequence[str], platform: str) -> str:
    """``platform`` is as in ``sys.platform``."""
    return " ".join(map(_windows_word, words)) if platform == "win32" else shlex.join(words)


def _windows_word(word: str) -> str:
    """For cmd and PowerShell. ``subprocess.list2cmdline`` would leave & and brackets bare."""
    if re.fullmatch(r"[\w.:/\\-]+", word):
        return word
    # Backslashes count double before a quote, the closing one included.
    escaped = re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + 2 * found[2], word)
    return f'"{escaped}"'
