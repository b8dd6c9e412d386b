import asyncio
import threading
from contextlib import closing

import pytest

from coldloop.api.lane import BusyError, Lane


def test_stuck_work_is_late_on_time_and_what_waited_behind_it_is_never_done():
    release, done = threading.Event(), []

    async def calls(lane):
        jobs = (lambda: release.wait(30), lambda: done.append("waited"), dict)
        ends = await asyncio.gather(*(lane.run(job, 0.05) for job in jobs), return_exceptions=True)
        assert [type(end) for end in ends] == [TimeoutError, TimeoutError, BusyError]
        release.set()
        assert await lane.run(lambda: {"done": done}, 30) == {"done": []}

    with closing(Lane("test", 2)) as lane:
        asyncio.run(calls(lane))


def test_an_error_in_the_work_reaches_its_caller_and_the_lane_goes_on():
    with closing(Lane("test", 1)) as lane:
        with pytest.raises(ZeroDivisionError):
            asyncio.run(lane.run(lambda: 1 / 0, 30))
        assert asyncio.run(lane.run(dict, 30)) == {}
