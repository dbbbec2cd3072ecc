"""Commands whose arguments hold placeholders such as {age}, {treatment} and {seed}."""

import json
import re
from collections.abc import Sequence

from crs_client import Assignment
from crs_service.errors import InputError, suggest

# Doubled braces stand for single ones, and ${name} belongs to a shell.
_PLACEHOLDER = re.compile(r"(?<!\$)\{(\{[^{}]+\}|[^{}]+)\}")
_WHOLE_VALUE = re.compile(r"(?:[\w.-]+=)?\{(\w+)\}")


class Template:
    """Braces round anything but a known name are left alone, so that awk and JSON pass through."""

    def __init__(
        self, command: Sequence[str], variables: Sequence[str], parameters: dict[str, list[str]]
    ) -> None:
        """`parameters` has the names of each treatment's parameters."""
        self._command = list(command)
        settings = list(dict.fromkeys(name for names in parameters.values() for name in names))
        known = ["treatment", "seed", *variables, *settings]
        self._known = set(known)
        found = {match[1] for argument in command for match in _PLACEHOLDER.finditer(argument)}
        self.used = found & self._known
        self.names_treatment = not self.used.isdisjoint(["treatment", *settings])
        for argument in command:
            if (whole := _WHOLE_VALUE.fullmatch(argument)) and whole[1] not in known:
                raise InputError(
                    f"the command has an unknown placeholder {{{whole[1]}}}: "
                    f"{suggest(whole[1], known)}"
                )
        for name in sorted(self.used):
            if known.count(name) > 1:
                raise InputError(f"{{{name}}} could mean two things in this study: rename one")
            for treatment, names in parameters.items():
                if name in settings and name not in names:
                    raise InputError(f"the command uses {{{name}}}, which {treatment!r} lacks")

    def fill(self, job: Assignment | None = None) -> list[str]:
        """The arguments for a replication. Values go in once, and are never split or read again."""
        values = {}
        if job:
            values = {**job.context, **job.parameters}
            values |= {"treatment": job.treatment, "seed": job.seeds[0]}

        def replacement(match: re.Match[str]) -> str:
            if (name := match[1]) in values:
                value = values[name]
                return value if isinstance(value, str) else json.dumps(value)
            return name if name[0] == "{" and name[1:-1] in self._known else match[0]

        return [_PLACEHOLDER.sub(replacement, argument) for argument in self._command]
