"""Views of a graph that are easy to write down in a test."""

import numpy as np


def nodes_of(graph):
    """{id: (labels, properties)}, for graphs whose ids differ across spaces."""
    found = zip(graph.node_label_set, _maps(graph.node_properties, graph.node_count), strict=True)
    return dict(zip(graph.ids.values.to_pylist(), ((list(graph.label_sets[n]), m) for n, m in found), strict=True))


def edges_of(graph):
    """(source id, type, target id, properties), in the order of the input."""
    ids, maps = graph.ids.values.to_pylist(), _maps(graph.edge_properties, graph.edge_count)
    edges = zip(graph.source, graph.edge_type, graph.target, maps, strict=True)
    return [(ids[source], graph.edge_types[name], ids[target], found) for source, name, target, found in edges]


def column_of(graph, key):
    """Each node's value under one key, as a repr, so that 1 and 1.0 differ."""
    return repr([properties.get(key) for _, properties in nodes_of(graph).values()])


def _maps(properties, count):
    columns = {key: properties[key].to_python(np.arange(count)) for key in properties}
    return [{key: values[row] for key, values in columns.items() if values[row] is not None} for row in range(count)]


def labelled_edges(graph):
    """Sorted lines such as "Cook:1 MAKES Dish:1", with the ID space where a node has one."""
    spaces = [graph.ids.spaces[space] for space in graph.ids.space]
    names = [
        f"{space}:{name}" if space else str(name)
        for space, name in zip(spaces, graph.ids.values.to_pylist(), strict=True)
    ]
    edges = zip(graph.source, graph.edge_type, graph.target, strict=True)
    return sorted(f"{names[source]} {graph.edge_types[name]} {names[target]}" for source, name, target in edges)
