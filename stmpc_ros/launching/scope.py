"""A launch description whose arguments stay in the include that passes them."""

import inspect
from collections.abc import Collection
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions


class ScopedDescription(LaunchDescription):
    """An include writes its arguments over its parent's, for good, and does not say which.

    Just before, it asks the description for its arguments. That call is the only moment at which
    the parent's values can be seen, and launch passes it nothing, so it looks at its caller.
    """

    _include: tuple[list[str], dict[str, Any]] | None = None

    def get_launch_arguments_with_include_launch_description_actions(
        self, *arguments: Any, **options: Any
    ) -> Any:
        caller = inspect.stack(0)[1].frame.f_locals
        include, context = caller.get("self"), caller.get("context")
        if isinstance(include, IncludeLaunchDescription) and isinstance(context, LaunchContext):
            given = [
                perform_substitutions(context, normalize_to_list_of_substitutions(name))
                for name, _ in include.launch_arguments
            ]
            self._include = given, dict(context.launch_configurations)
        return super().get_launch_arguments_with_include_launch_description_actions(
            *arguments, **options
        )

    def take(
        self, context: LaunchContext, names: Collection[str]
    ) -> tuple[dict[str, Any], Collection[str]]:
        """Launch's table and the names that the include gave. The parent gets its values back."""
        table = context.launch_configurations
        visible = dict(table)
        # With no include in sight all values count as given, and only the goal is used up.
        given, before = self._include or (list(names), visible | {"goal": ""})
        self._include = None
        for name in names:
            table.pop(name, None)
        table.update({name: before[name] for name in names if name in before})
        return visible, given
