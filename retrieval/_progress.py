"""What a run tells whoever watches it."""

import contextlib
from collections.abc import Iterable, Iterator

from prosail_emulation import Emulator

from .inversion._refinement import ERROR_LIMIT, EmulatorCheck


class Progress:
    """Stays silent; the command line puts its own in place."""

    def say(self, message: str) -> None:
        """Something that the user should know."""

    @contextlib.contextmanager
    def running(self, total: int, done: int) -> Iterator[None]:
        """While pixels are worked on; some may be done already."""
        yield

    def advance(self, pixels: int) -> None:
        """May be called from several threads."""

    def announce(self, assumptions: Iterable[str]) -> None:
        for assumption in assumptions:
            self.say(f"Note: {assumption}.")

    def report_check(self, check: EmulatorCheck, emulator: Emulator) -> None:
        if check.refinements:
            self.say(
                f"The emulator was refined to an RMS error of {emulator.accuracy.rms:.1e}, "
                "because its error mattered beside the noise."
            )
        if check.log_likelihood_sd > 3 * ERROR_LIMIT:
            self.say(
                "Warning: the emulator's error is not small beside the noise (it moves the "
                f"log-likelihood by {check.log_likelihood_sd:.2g}); --exact avoids it."
            )
