"""Running HiGHS without fixing its number of threads for the rest of the program."""

import highspy


def run_highs(highs: highspy.Highs) -> None:
    """Run on one thread, and leave HiGHS's scheduler as it was.

    The first run in a thread starts a scheduler, and HiGHS refuses any later run that asks for
    another number of threads. If the user's own run has started one, we share it.
    """
    highs.setOptionValue("threads", 1)
    if highs.run() == highspy.HighsStatus.kError and _is_scheduler_foreign():
        highs.setOptionValue("threads", 0)
        highs.run()
    else:
        highspy.Highs.resetGlobalScheduler(False)


def _is_scheduler_foreign() -> bool:
    """Tell a refused number of threads from a numerical error, which no empty model has."""
    probe = highspy.Highs()
    probe.setOptionValue("output_flag", False)
    probe.setOptionValue("threads", 1)
    return bool(probe.run() == highspy.HighsStatus.kError)
