"""Layouts of any graph, and names of any kind."""

from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from genefactor.output.figures.overview import network_layout
from genefactor.output.figures.style import shown


def test_a_grid_is_laid_out_as_one():
    grid = np.indices((4, 3)).reshape(2, -1).T
    a, b = np.triu_indices(len(grid), 1)
    assert np.corrcoef(pdist(network_layout(12, a, b, pdist(grid))), pdist(grid))[0, 1] > 0.9


@settings(max_examples=25)
@given(st.integers(1, 12), st.sets(st.integers(0, 65)))
def test_nodes_get_their_own_places_in_any_graph(size, chosen):
    a, b = np.triu_indices(size, 1)
    edges = [edge for edge in chosen if edge < len(a)]
    points = network_layout(size, a[edges], b[edges], np.ones(len(edges)))
    assert ((points >= 0) & (points <= 1)).all()
    assert (pdist(points) > 0.2 / size).all()


@given(st.text(st.characters(), max_size=60))
def test_any_name_becomes_one_short_line_that_svg_can_hold(name):
    text = shown(name)
    assert (ElementTree.fromstring(f"<text>{escape(text)}</text>").text or "") == text
    assert len(text) <= 32 and len(text.splitlines()) <= 1
    assert text == name or len(name) > 32 or not name.isprintable()
