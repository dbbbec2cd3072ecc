"""Copies a function of this process to a worker, with the user's modules as they are now.

A worker imports each module that the function leads to, so that whatever an import does to a
library is done there too. Then every variable, and the code and attributes of every function and
class, is overwritten with the caller's. What cannot be copied, such as a lock, stays as imported.
A script or a notebook must not run again, so its functions and classes travel by value.
"""
