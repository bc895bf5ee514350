"""Imported by a worker, this makes it die in one computation, as it would out of memory."""

import os
import signal

from ethobase.pipeline import FiringRates

FiringRates.compute = lambda self, job: os.kill(os.getpid(), signal.SIGKILL)
