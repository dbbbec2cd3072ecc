"""The drawings that R plots."""

import json

import numpy as np
import pytest

from crs_client.proto import service_pb2
from crs_service.errors import InputError
from crs_service.layout.gaps import draw_gaps
from crs_service.layout.map_table import read_table
from crs_service.report.for_r import figures
from crs_service.service.local import local_client
from crs_service.transports.json_mapping import render
from tests.report.shapes import SHAPES, grid, made_up
from tests.support import study_data


def test_a_gap_is_drawn_with_two_standard_errors_to_each_side():
    result = made_up(grid(age=[1]), ["a", "b", "c"], [[3, 2, 0]], error=0.1)
    drawing = draw_gaps(read_table(result), [])
    bars = np.array([line.points for line in drawing.lines if not line.dashed])[:, :, 0]
    reach = 2 * 0.1 * 2**0.5
    scaled = 3 * (bars - bars[0, 0]) / (bars[2].mean() - bars[0, 0])
    np.testing.assert_allclose(scaled, [[0, 0], [1 - reach, 1 + reach], [3 - reach, 3 + reach]])


@pytest.mark.parametrize("shape", ["single", "few-patients", "twenty", "empty", "hostile"])
def test_the_gaps_of_every_shape_stay_within_their_picture(shape):
    drawing = draw_gaps(read_table(SHAPES[shape]()), [])
    places = np.array([mark[:2] for mark in (*drawing.labels, *drawing.boxes)])
    assert (places >= 0).all() and (places <= [drawing.width, drawing.height]).all()
    assert ("chosen" in [label.text for label in drawing.labels]) == (shape != "empty")


def test_a_request_that_holds_no_sound_result_is_refused(service):
    local_client(service).create_session(study_data(3))
    text = render(service.call("GetResult", service_pb2.GetResultRequest(session="trial")))
    assert figures({"message": text, "what": ["map"]})["figures"]["map"]["patches"]
    huge = json.loads(text)
    huge["result"]["contexts"]["columns"] *= 30
    for changes, complaint in (
        ({"message": "[]"}, "with which GetResult answered"),
        ({"message": '{"result": {"best": "many"}}'}, "with which GetResult answered"),
        ({"message": json.dumps(huge)}, "do not match|with which GetResult answered"),
        ({"rows": [4]}, "from 1 to 3"),
        ({"what": ["plane"]}, "what"),
    ):
        with pytest.raises(InputError, match=complaint):
            figures({"message": text, "what": ["map"]} | changes)
