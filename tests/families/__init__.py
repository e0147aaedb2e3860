from importlib.metadata import distribution

FAMILIES = [
    each.name for each in distribution("bayesedu").entry_points.select(group="bayesedu.families")
]
