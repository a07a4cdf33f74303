"""Running HiGHS without fixing its number of threads for the rest of the program."""

import highspy


def run_highs(highs: highspy.Highs) -> None:
    """Run on one thread, and leave HiGHS's scheduler as it was.

    The first run in a thread starts a scheduler, and HiGHS refuses any later run that asks for
    another number of threads. If the user's own run has started one, we share it.
    """
    highs.setOptionValue("threads", 1)
    if highs.run() == highspy.HighsStatus.kError:
        highs.setOptionValue("threads", 0)
        highs.run()
    else:
        highspy.Highs.resetGlobalScheduler(False)
