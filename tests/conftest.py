import itertools
import sys

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture
def interrupted():
    """Runs a call again and again, with Ctrl-C at each line in turn that it reaches in some functions.

    They are named by a module, or one by one. It yields after each run, and ends when the call gets through.
    """

    def runs(call, *places):
        files = {it.__file__ for it in places if hasattr(it, "__file__")}
        codes = {it.__code__ for it in places if hasattr(it, "__code__")}
        for stop in itertools.count(1):
            lines, tracer = itertools.count(1), sys.gettrace()

            def trace(frame, event, _argument, lines=lines, stop=stop):
                if event == "line" and next(lines) == stop:
                    raise KeyboardInterrupt
                return trace if frame.f_code in codes or frame.f_code.co_filename in files else None

            sys.settrace(trace)
            try:
                call()
            except KeyboardInterrupt:
                pass
            finally:
                sys.settrace(tracer)
            if next(lines) <= stop:
                assert stop > 3, "the call never came to these places"
                return
            yield

    return runs
