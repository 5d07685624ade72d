"""Nodes that are out of the tree for a while still count in its bound."""

from unittest.mock import Mock

from pyomo_excessprob.search.tree.open_nodes import Tree


def test_taken_nodes_hold_the_bound():
    """An error in a subtree ends the search, which then publishes the tree's bound."""
    tree = Tree(Mock(), Mock())
    tree.start([Mock(bound=bound) for bound in (3, 1, 2)])
    assert len(tree.take_some(2, lambda node: True)) == 2
    assert tree.bound == 1
    tree.put_back([Mock(bound=2.5)])
    assert (tree.bound, len(tree)) == (2.5, 2)
