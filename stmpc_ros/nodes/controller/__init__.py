"""The controller node, with its maps, its displays for RViz and Nav2's actions."""
