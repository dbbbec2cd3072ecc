"""When a session has done enough. docs/methods/stopping.md explains the statistics.

`rule` has the interface, and `factory` makes the rule that a study asks for. The other modules
are the two rules, and the confidence bounds behind the certificate.
"""
