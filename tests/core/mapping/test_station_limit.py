import pytest

from cesim_core.errors import TooLargeError
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import Submission


def test_one_file_may_hold_as_many_stations_as_a_job_may():
    count = 100_001  # One more than a file may hold under a low limit.
    rows = (f"{k % 400 / 100},{40 + k // 400 / 100},{k % 7}\n" for k in range(count))
    file = ("lon,lat,value\n" + "".join(rows)).encode()
    submission = Submission.of(parse_request("{}"), [file], {})
    assert len(read_inputs(submission, Limits()).stations.ids) == count
    with pytest.raises(TooLargeError, match="100,000 stations"):
        read_inputs(submission, Limits(stations=1000))
