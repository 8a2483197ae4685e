import sys
from itertools import count

from freshslot.runtime.station import pauses


def test_a_thread_that_gives_way_sleeps_in_code_that_knows_nothing_of_it(monkeypatch):
    naps = []
    monkeypatch.setattr(pauses, "monotonic", count(step=1e-4).__next__)
    monkeypatch.setattr(pauses, "sleep", naps.append)
    earlier = sys.getprofile()
    with pauses.giving_way():
        for number in range(300):
            abs(number)
    # Each call is two events, and on this clock a pause is due at every second or third.
    assert 200 <= len(naps) <= 310
    assert sys.getprofile() is earlier
