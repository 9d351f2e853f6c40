"""Translate PTX to C, after NVIDIA's "Parallel Thread Execution ISA". One CUDA thread is one C call.

Threads run one after another, so shared memory, barriers and shuffles are refused. Instructions that a
device only approximates, such as `ex2.approx`, are exact here.
"""

from tests.standin.ptx.program import translate
from tests.standin.ptx.syntax import UntranslatableError

__all__ = ["UntranslatableError", "translate"]
